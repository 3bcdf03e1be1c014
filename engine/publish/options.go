package publish

import (
	"math"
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

// check refuses options that a kind of target lacks, and text that none can carry.
func (o Options) check(kind targetKind) error {
	if err := o.checkKind(kind); err != nil {
		return err
	}
	if err := o.checkCredentials(); err != nil {
		return err
	}
	return o.checkSelection()
}

// checkKind refuses an option of another kind of target, and a name that is not printable.
func (o Options) checkKind(kind targetKind) error {
	for _, option := range []struct {
		name, text string
		applies    bool
	}{
		{"label", o.Label, true},
		{"topic", o.Topic, kind == mqtt},
		{"clientId", o.ClientID, kind == mqtt},
		{"discoveryPrefix", o.DiscoveryPrefix, kind == mqtt},
		{"source", o.Source, kind == postgres || kind == influx},
		{"schema", o.Schema, kind == postgres},
		{"table", o.Table, kind == postgres},
		{"measurement", o.Measurement, kind == influx},
		{"retentionPolicy", o.RetentionPolicy, kind == influx},
		{"org", o.Org, kind == influx},
	} {
		if option.text == "" {
			continue
		}
		if !option.applies {
			return kind.lacks(option.name)
		}
		if err := reading.CheckName(option.name, option.text); err != nil {
			return err
		}
	}
	if o.Discovery && kind != mqtt {
		return kind.lacks("discovery")
	}
	if o.Token != "" && kind != influx {
		return kind.lacks("token")
	}
	return nil
}

func (o Options) checkCredentials() error {
	if (o.Cert == "") != (o.Key == "") {
		return problem.Invalidf("a client certificate needs both cert and key").
			WithHint("give the paths of both PEM files")
	}
	paths := o.CA + o.Cert + o.Key
	if strings.Contains(paths, "\n") || strings.Contains(paths, "-----BEGIN") {
		return problem.Invalidf("ca, cert and key are paths, not the text of the files").
			WithHint("save the text, and name the file")
	}
	for _, secret := range []string{o.Username, o.Password, o.Token} {
		if len(secret) > maxSecret || strings.ContainsAny(secret, "\x00\r\n") {
			const format = "the username, password or token has a line break or NUL, or is over %d bytes"
			return problem.Invalidf(format, maxSecret).WithHint("check the variable that it comes from")
		}
	}
	return nil
}

func (o Options) hasCertificates() bool { return o.CA != "" || o.Cert != "" }

const maxSecret = 16 << 10

func (k targetKind) lacks(option string) error {
	return problem.Invalidf("%s:// has no option %s", k, option).WithHint("remove it")
}

func (o Options) checkSelection() error {
	givenEmpty := func(list []string) bool { return list != nil && len(list) == 0 }
	if givenEmpty(o.Meters) || givenEmpty(o.Quantities) {
		return problem.Invalidf("an empty list of meters or quantities selects nothing").
			WithHint("leave it out to send all")
	}
	for _, pattern := range o.Meters {
		if err := reading.CheckName("meter", pattern); err != nil {
			return err
		}
	}
	for _, pattern := range o.Quantities {
		example := strings.ReplaceAll(pattern, "*", "x")
		if reading.CheckQuantityName(example) != nil {
			return reading.CheckQuantityName(pattern) // the error should quote what the user wrote
		}
	}
	return nil
}

// parseFrom returns Unix milliseconds. No text means the earliest time there is.
func parseFrom(text string) (int64, error) {
	if text == "" {
		return math.MinInt64, nil
	}
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UnixMilli(), nil
		}
	}
	return 0, problem.Invalidf("from cannot be %.40q", text).
		WithHint("give a day such as 2026-10-01, or a time such as 2026-10-01T00:00:00+02:00")
}
