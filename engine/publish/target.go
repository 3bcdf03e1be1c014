package publish

import (
	"cmp"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// targetKind is the scheme of a target's URL, without the s for TLS.
type targetKind string

const (
	mqtt     targetKind = "mqtt"
	postgres targetKind = "postgres"
	influx   targetKind = "influx"
)

// schemes has what each scheme of a URL stands for, with its default port.
var schemes = map[string]Target{
	"mqtt":       {kind: mqtt, port: 1883},
	"mqtts":      {kind: mqtt, port: 8883, secure: true},
	"postgres":   {kind: postgres, port: 5432},
	"postgresql": {kind: postgres, port: 5432},
	"influx":     {kind: influx, port: 8086},
	"influxs":    {kind: influx, port: 8086, secure: true},
}

// Target is a checked destination with its options. Two that were parsed from the
// same arguments are equal by reflect.DeepEqual. It prints as its name.
type Target struct {
	kind   targetKind
	secure bool
	host   string
	port   uint16
	// database is also a bucket.
	database string
	sslMode  string
	// from is in Unix milliseconds.
	from int64
	// options has the defaults filled in, and the login from the URL.
	options Options
	name    string
}

// Name returns the URL without its login, and with whatever else sets the
// destination apart.
func (t Target) Name() string { return t.name }

func (t Target) String() string { return t.name }

// GoString keeps the secrets out of %#v.
func (t Target) GoString() string { return t.name }

func (t Target) address() string { return net.JoinHostPort(t.host, strconv.Itoa(int(t.port))) }

// Parse checks a URL and its options. It opens no file and no connection, and its
// errors quote no part of the URL, where a secret could be anywhere.
func Parse(rawURL string, o Options) (Target, error) {
	scheme, _, _ := strings.Cut(rawURL, "://")
	t, known := schemes[strings.ToLower(scheme)]
	if !known {
		return Target{}, problem.Invalidf("the URL to publish to has no known scheme").
			WithHint("start it with mqtt://, mqtts://, postgres://, influx:// or influxs://")
	}
	t.options = o
	t.options.Meters = slices.Clone(o.Meters)
	t.options.Quantities = slices.Clone(o.Quantities)
	if err := t.parse(rawURL); err != nil {
		return Target{}, err
	}
	return t, nil
}

// parse completes a target that has its kind and its options.
func (t *Target) parse(rawURL string) error {
	u, err := t.parseURL(rawURL)
	if err != nil {
		return err
	}
	if err := t.takeLogin(u.User); err != nil {
		return err
	}
	t.from, err = parseFrom(t.options.From)
	if err != nil {
		return err
	}
	if err := t.options.check(t.kind); err != nil {
		return err
	}
	name := url.URL{Scheme: string(t.kind), Host: t.address(), Fragment: t.options.Label}
	if t.secure {
		name.Scheme += "s"
	}
	// Each kind fills in its defaults, and adds to the name what sets a destination apart.
	switch t.kind {
	case mqtt:
		err = t.parseMQTT(u, &name)
	case postgres:
		err = t.parsePostgres(u, &name)
	case influx:
		err = t.parseInflux(u, &name)
	}
	if err != nil {
		return err
	}
	if t.kind != postgres && !t.secure && t.options.hasCertificates() {
		return problem.Invalidf("%s:// does not use TLS, so it takes no ca, cert or key", t.kind).
			WithHint("use %ss://", t.kind)
	}
	t.name = name.String()
	return nil
}

// parseURL sets the host and the port.
func (t *Target) parseURL(rawURL string) (*url.URL, error) {
	// An @ after the host is the end of a password with a bare / or ? in it.
	u, err := url.Parse(rawURL)
	if err != nil || strings.Contains(rawURL, "#") || strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		return nil, problem.Invalidf("the %s URL is malformed", t.kind).
			WithHint("write %s://HOST:PORT/NAME, and give the login as the options username and password", t.kind)
	}
	t.host = strings.ToLower(u.Hostname())
	if t.host == "" || strings.Contains(t.host, ",") {
		return nil, problem.Invalidf("the %s URL must name one host", t.kind).
			WithHint("write %s://HOST:PORT/NAME", t.kind)
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || port == 0 {
			return nil, problem.Invalidf("the port in the %s URL is out of range", t.kind).WithHint("use 1 to 65535")
		}
		t.port = uint16(port)
	}
	if u.RawQuery != "" && t.kind != postgres {
		return nil, problem.Invalidf("the %s URL takes nothing after a ?", t.kind).WithHint("give settings as options")
	}
	return u, nil
}

// takeLogin moves the URL's login, if it has one, to the options.
func (t *Target) takeLogin(user *url.Userinfo) error {
	o := &t.options
	password, _ := user.Password()
	usernameTwice := user.Username() != "" && o.Username != ""
	passwordTwice := password != "" && o.Password != ""
	if usernameTwice || passwordTwice {
		return problem.Invalidf("the login is both in the URL and in the options").WithHint("give it once")
	}
	o.Username = cmp.Or(o.Username, user.Username())
	o.Password = cmp.Or(o.Password, password)
	if o.Password != "" && o.Username == "" {
		return problem.Invalidf("there is a password but no username").WithHint("add the option username")
	}
	return nil
}

func (t *Target) parseDatabase(u, name *url.URL) error {
	t.database = strings.Trim(u.Path, "/")
	if reading.CheckName("database", t.database) != nil {
		return problem.Invalidf("the %s URL names no database", t.kind).
			WithHint("end it with one, as in %s://HOST/meters", t.kind)
	}
	name.Path = "/" + t.database
	return nil
}

// encodeQuery writes those of the pairs of key and value whose value is not empty.
func encodeQuery(pairs ...string) string {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			values.Set(pair[0], pair[1])
		}
	}
	return values.Encode()
}

// unlessDefault returns text, or nothing if it is the default.
func unlessDefault(text, byDefault string) string {
	if text == byDefault {
		return ""
	}
	return text
}

// selected cuts a batch from the feed down to what the target is to get, in place.
func (t Target) selected(batch []reading.Reading) []reading.Reading {
	unwanted := func(v reading.Value) bool { return !reading.Match(t.options.Quantities, v.Quantity.Name) }
	kept := batch[:0]
	for _, r := range batch {
		r.Values = slices.DeleteFunc(r.Values, unwanted)
		if len(r.Values) > 0 && r.Time.UnixMilli() >= t.from && reading.Match(t.options.Meters, r.Meter) {
			kept = append(kept, r)
		}
	}
	return kept
}
