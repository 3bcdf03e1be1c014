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
	o, path := &t.options, strings.Trim(u.Path, "/")
	switch {
	case path != "" && o.Topic != "":
		return problem.Invalidf("the topic is both in the URL and in the options").WithHint("give it once")
	case o.DiscoveryPrefix != "" && !o.Discovery:
		return problem.Invalidf("discoveryPrefix does nothing without discovery").WithHint("add discovery: true")
	}
	o.Topic, o.DiscoveryPrefix = cmp.Or(o.Topic, path, "meterhost"), cmp.Or(o.DiscoveryPrefix, "homeassistant")
	for _, prefix := range []string{o.Topic, o.DiscoveryPrefix} {
		if reading.CheckName("topic", prefix) != nil || strings.ContainsFunc(prefix, unfitForTopic) || prefix[0] == '$' || strings.Contains("/"+prefix+"/", "//") {
			return problem.Invalidf("the topic or discoveryPrefix cannot be published to").
				WithHint("use levels such as acme/meters, none empty, without + or # and not starting with $")
		}
	}
	name.Path = "/" + o.Topic
	return nil
}

// unfitForTopic reports wildcards, and what brokers close the connection for.
func unfitForTopic(r rune) bool {
	return r == '+' || r == '#' || unicode.IsControl(r) || unicode.Is(unicode.Noncharacter_Code_Point, r)
}

// level makes a name one level of a topic, from which percent-decoding gets it back.
func level(name string) string {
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

func (t topics) meter(name string) string { return string(t) + "/" + level(name) }

func (t topics) meterStatus(name string) string { return t.meter(name) + "/status" }

func (t topics) reading(meter string) string { return t.meter(meter) + "/reading" }

func (t topics) state(meter, quantity string) string { return t.meter(meter) + "/state/" + quantity }

func readingPayload(r reading.Reading) []byte {
	values, units := make(map[string]reading.Decimal, len(r.Values)), make(map[string]string, len(r.Values))
	for _, v := range r.Values {
		values[v.Quantity.Name], units[v.Quantity.Name] = v.Number, v.Quantity.Unit
	}
	text, _ := json.Marshal(struct { // text and numbers cannot fail
		Site   string                     `json:"site"`
		Meter  string                     `json:"meter"`
		Serial string                     `json:"serial,omitempty"`
		Time   string                     `json:"time"`
		Values map[string]reading.Decimal `json:"values"`
		Units  map[string]string          `json:"units"`
	}{r.Site, r.Meter, r.Serial, r.Time.UTC().Format(stamp), values, units})
	return text
}
