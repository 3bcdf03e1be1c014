package publish

import (
	"slices"
	"strings"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Options are the second argument of a script's publish call. All may be left out.
type Options struct {
	// Meters and Quantities select what is sent, by names or patterns with *.
	Meters     []string `json:"meters,omitempty"`
	Quantities []string `json:"quantities,omitempty"`
	// From leaves out earlier readings. It is a day in UTC or an RFC 3339 time.
	From string `json:"from,omitempty"`
	// Label gives a destination another name and cursor, and so sends all again.
	Label string `json:"label,omitempty"`

	// Username and Password may stand in the URL instead.
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`
	// CA, Cert and Key are paths of PEM files, which are read on each connection.
	CA   string `json:"ca,omitempty"`
	Cert string `json:"cert,omitempty"`
	Key  string `json:"key,omitempty"`

	// Topic is what every MQTT topic starts with.
	Topic    string `json:"topic,omitempty"`
	ClientID string `json:"clientId,omitempty"`
	// Discovery announces sensors to Home Assistant, below DiscoveryPrefix.
	Discovery       bool   `json:"discovery,omitempty"`
	DiscoveryPrefix string `json:"discoveryPrefix,omitempty"`

	// Source tells this host's rows from others' in a database. The default is an
	// identifier of the data folder.
	Source string `json:"source,omitempty"`
	// Schema and Table name the table in PostgreSQL.
	Schema string `json:"schema,omitempty"`
	Table  string `json:"table,omitempty"`

	// Measurement names the points in InfluxDB. RetentionPolicy is for version 1,
	// and Token and Org are for version 2.
	Measurement     string `json:"measurement,omitempty"`
	RetentionPolicy string `json:"retentionPolicy,omitempty"`
	Token           string `json:"token,omitempty"`
	Org             string `json:"org,omitempty"`
}

// check refuses options that a protocol lacks, and text that none can carry.
func (o Options) check(p protocol) error {
	databases := []protocol{postgres, influx}
	for _, option := range []struct {
		name, text string
		only       []protocol
	}{
		{"label", o.Label, nil},
		{"topic", o.Topic, []protocol{mqtt}},
		{"clientId", o.ClientID, []protocol{mqtt}},
		{"discoveryPrefix", o.DiscoveryPrefix, []protocol{mqtt}},
		{"source", o.Source, databases},
		{"schema", o.Schema, []protocol{postgres}},
		{"table", o.Table, []protocol{postgres}},
		{"measurement", o.Measurement, []protocol{influx}},
		{"retentionPolicy", o.RetentionPolicy, []protocol{influx}},
		{"org", o.Org, []protocol{influx}},
	} {
		if option.text == "" {
			continue
		}
		if option.only != nil && !slices.Contains(option.only, p) {
			return p.lacks(option.name)
		}
		if err := reading.CheckName(option.name, option.text); err != nil {
			return err
		}
	}
	switch {
	case o.Discovery && p != mqtt:
		return p.lacks("discovery")
	case o.Token != "" && p != influx:
		return p.lacks("token")
	case (o.Cert == "") != (o.Key == ""):
		return problem.Invalidf("a client certificate needs both cert and key").WithHint("give the paths of both PEM files")
	case strings.Contains(o.CA+o.Cert+o.Key, "\n") || strings.Contains(o.CA+o.Cert+o.Key, "-----BEGIN"):
		return problem.Invalidf("ca, cert and key are paths, not the text of the files").WithHint("save the text, and name the file")
	}
	for _, secret := range []string{o.Username, o.Password, o.Token} {
		if len(secret) > maxSecret || strings.ContainsAny(secret, "\x00\r\n") {
			return problem.Invalidf("the username, password or token has a line break or NUL, or is over %d bytes", maxSecret).
				WithHint("check the variable that it comes from")
		}
	}
	return o.checkSelection()
}

const maxSecret = 16 << 10

func (p protocol) lacks(option string) error {
	return problem.Invalidf("%s:// has no option %s", p, option).WithHint("remove it")
}

func (o Options) checkSelection() error {
	if o.Meters != nil && len(o.Meters) == 0 || o.Quantities != nil && len(o.Quantities) == 0 {
		return problem.Invalidf("an empty list of meters or quantities selects nothing").WithHint("leave it out to send all")
	}
	for _, pattern := range o.Meters {
		if err := reading.CheckName("meter", pattern); err != nil {
			return err
		}
	}
	for _, pattern := range o.Quantities {
		if reading.CheckQuantityName(strings.ReplaceAll(pattern, "*", "x")) != nil {
			return reading.CheckQuantityName(pattern)
		}
	}
	return nil
}

// parseFrom returns Unix milliseconds.
func parseFrom(text string) (int64, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UnixMilli(), nil
		}
	}
	return 0, problem.Invalidf("from cannot be %.40q", text).WithHint("give a day such as 2026-10-01, or a time such as 2026-10-01T00:00:00+02:00")
}

// matchMeter reports whether a name fits any pattern. Only * is special, since a
// meter's name may hold a slash or a bracket.
func matchMeter(patterns []string, name string) bool {
	return len(patterns) == 0 || slices.ContainsFunc(patterns, func(pattern string) bool {
		parts := strings.Split(pattern, "*")
		rest, ok := strings.CutPrefix(name, parts[0])
		if len(parts) == 1 || !ok {
			return pattern == name
		}
		for _, part := range parts[1 : len(parts)-1] {
			if _, rest, ok = strings.Cut(rest, part); !ok {
				return false
			}
		}
		return strings.HasSuffix(rest, parts[len(parts)-1])
	})
}
