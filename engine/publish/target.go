package publish

import (
	"cmp"
	"math"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

type protocol string

const (
	mqtt     protocol = "mqtt"
	postgres protocol = "postgres"
	influx   protocol = "influx"
)

// Target is a checked destination with its options. Two that were parsed from the
// same arguments are equal by reflect.DeepEqual. It prints as its name.
type Target struct {
	protocol protocol
	secure   bool
	host     string
	port     uint16
	// database is also a bucket.
	database string
	sslMode  string
	from     int64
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
	t := Target{options: o, from: math.MinInt64}
	t.options.Meters, t.options.Quantities = slices.Clone(o.Meters), slices.Clone(o.Quantities)
	u, err := t.parseURL(rawURL)
	if err != nil {
		return Target{}, err
	}
	if o.From != "" {
		if t.from, err = parseFrom(o.From); err != nil {
			return Target{}, err
		}
	}
	if err := t.options.check(t.protocol); err != nil {
		return Target{}, err
	}
	name := url.URL{Scheme: string(t.protocol), Host: t.address(), Fragment: o.Label}
	if t.secure {
		name.Scheme += "s"
	}
	switch t.protocol {
	case mqtt:
		err = t.parseMQTT(u, &name)
	case postgres:
		err = t.parsePostgres(u, &name)
	case influx:
		err = t.parseInflux(u, &name)
	}
	if err != nil {
		return Target{}, err
	}
	if t.protocol != postgres && !t.secure && o.CA+o.Cert != "" {
		return Target{}, problem.Invalidf("%s:// does not use TLS, so it takes no ca, cert or key", t.protocol).WithHint("use %ss://", t.protocol)
	}
	t.name = name.String()
	return t, nil
}

func (t *Target) parseURL(rawURL string) (*url.URL, error) {
	scheme, _, _ := strings.Cut(rawURL, "://")
	switch strings.ToLower(scheme) {
	case "mqtt":
		t.protocol, t.port = mqtt, 1883
	case "mqtts":
		t.protocol, t.port, t.secure = mqtt, 8883, true
	case "postgres", "postgresql":
		t.protocol, t.port = postgres, 5432
	case "influx":
		t.protocol, t.port = influx, 8086
	case "influxs":
		t.protocol, t.port, t.secure = influx, 8086, true
	default:
		return nil, problem.Invalidf("the URL to publish to has no known scheme").WithHint("start it with mqtt://, mqtts://, postgres://, influx:// or influxs://")
	}
	// An @ after the host is the end of a password with a bare / or ? in it.
	u, err := url.Parse(rawURL)
	if err != nil || strings.Contains(rawURL, "#") || strings.Contains(u.EscapedPath()+u.RawQuery, "@") {
		return nil, problem.Invalidf("the %s URL is malformed", t.protocol).
			WithHint("write %s://HOST:PORT/NAME, and give the login as the options username and password", t.protocol)
	}
	if t.host = strings.ToLower(u.Hostname()); t.host == "" || strings.Contains(t.host, ",") {
		return nil, problem.Invalidf("the %s URL must name one host", t.protocol).WithHint("write %s://HOST:PORT/NAME", t.protocol)
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil || port == 0 {
			return nil, problem.Invalidf("the port in the %s URL is out of range", t.protocol).WithHint("use 1 to 65535")
		}
		t.port = uint16(port)
	}
	if u.RawQuery != "" && t.protocol != postgres {
		return nil, problem.Invalidf("the %s URL takes nothing after a ?", t.protocol).WithHint("give settings as options")
	}
	o := &t.options
	password, _ := u.User.Password()
	if u.User.Username() != "" && o.Username != "" || password != "" && o.Password != "" {
		return nil, problem.Invalidf("the login is both in the URL and in the options").WithHint("give it once")
	}
	o.Username, o.Password = cmp.Or(o.Username, u.User.Username()), cmp.Or(o.Password, password)
	if o.Password != "" && o.Username == "" {
		return nil, problem.Invalidf("there is a password but no username").WithHint("add the option username")
	}
	return u, nil
}

func (t *Target) parseDatabase(u, name *url.URL) error {
	t.database = strings.Trim(u.Path, "/")
	if reading.CheckName("database", t.database) != nil {
		return problem.Invalidf("the %s URL names no database", t.protocol).WithHint("end it with one, as in %s://HOST/meters", t.protocol)
	}
	name.Path = "/" + t.database
	return nil
}

// query writes those of the pairs of key and value whose value is not empty.
func query(pairs ...string) string {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			values.Set(pair[0], pair[1])
		}
	}
	return values.Encode()
}

// unless returns text, or nothing if it is the default.
func unless(text, byDefault string) string {
	if text == byDefault {
		return ""
	}
	return text
}

// selected cuts a batch from the feed down to what the target is to get, in place.
func (t Target) selected(batch []reading.Reading) []reading.Reading {
	kept := batch[:0]
	for _, r := range batch {
		r.Values = slices.DeleteFunc(r.Values, func(v reading.Value) bool { return !reading.Match(t.options.Quantities, v.Quantity.Name) })
		if len(r.Values) > 0 && r.Time.UnixMilli() >= t.from && matchMeter(t.options.Meters, r.Meter) {
			kept = append(kept, r)
		}
	}
	return kept
}
