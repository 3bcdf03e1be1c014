package publish

import (
	"cmp"
	"encoding/json"
	"net/url"
	"strings"
	"unicode"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (t *Target) parseMQTT(u, name *url.URL) error {
	o := &t.options
	path := strings.Trim(u.Path, "/")
	switch {
	case path != "" && o.Topic != "":
		return problem.Invalidf("the topic is both in the URL and in the options").WithHint("give it once")
	case o.DiscoveryPrefix != "" && !o.Discovery:
		return problem.Invalidf("discoveryPrefix does nothing without discovery").WithHint("add discovery: true")
	}
	o.Topic = cmp.Or(o.Topic, path, "meterhost")
	o.DiscoveryPrefix = cmp.Or(o.DiscoveryPrefix, "homeassistant")
	if !canStartTopic(o.Topic) || !canStartTopic(o.DiscoveryPrefix) {
		return problem.Invalidf("the topic or discoveryPrefix cannot be published to").
			WithHint("use levels such as acme/meters, none empty, without + or # and not starting with $")
	}
	name.Path = "/" + o.Topic
	return nil
}

func canStartTopic(prefix string) bool {
	if reading.CheckName("topic", prefix) != nil || strings.ContainsFunc(prefix, unfitForTopic) {
		return false
	}
	reserved := strings.HasPrefix(prefix, "$") // for the broker's own topics
	hasEmptyLevel := strings.Contains("/"+prefix+"/", "//")
	return !reserved && !hasEmptyLevel
}

// unfitForTopic reports wildcards, and what brokers close the connection for.
func unfitForTopic(r rune) bool {
	return r == '+' || r == '#' || unicode.IsControl(r) || unicode.Is(unicode.Noncharacter_Code_Point, r)
}

// topicLevel makes a name one level of a topic, from which percent-decoding gets it back.
func topicLevel(name string) string {
	var b strings.Builder
	for _, r := range name {
		if r == '/' || r == '%' || unfitForTopic(r) {
			b.WriteString(url.QueryEscape(string(r)))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// topics is the topic of a site, below which all others lie.
type topics string

func (t topics) status() string { return string(t) + "/status" }

func (t topics) meter(name string) string { return string(t) + "/" + topicLevel(name) }

func (t topics) meterStatus(name string) string { return t.meter(name) + "/status" }

func (t topics) reading(meter string) string { return t.meter(meter) + "/reading" }

func (t topics) state(meter, quantity string) string { return t.meter(meter) + "/state/" + quantity }

func readingPayload(r reading.Reading) []byte {
	payload := struct {
		Site   string                     `json:"site"`
		Meter  string                     `json:"meter"`
		Serial string                     `json:"serial,omitempty"`
		Time   string                     `json:"time"`
		Values map[string]reading.Decimal `json:"values"`
		Units  map[string]string          `json:"units"`
	}{
		Site:   r.Site,
		Meter:  r.Meter,
		Serial: r.Serial,
		Time:   r.Time.UTC().Format(timeLayout),
		Values: make(map[string]reading.Decimal, len(r.Values)),
		Units:  make(map[string]string, len(r.Values)),
	}
	for _, v := range r.Values {
		payload.Values[v.Quantity.Name] = v.Number
		payload.Units[v.Quantity.Name] = v.Quantity.Unit
	}
	text, _ := json.Marshal(payload) // text and numbers cannot fail
	return text
}
