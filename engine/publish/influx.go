package publish

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

const defaultMeasurement = "meterhost"

func (t *Target) parseInflux(u, name *url.URL) error {
	if err := t.parseDatabase(u, name); err != nil {
		return err
	}
	o := &t.options
	o.Measurement = cmp.Or(o.Measurement, defaultMeasurement)
	switch {
	case (o.Token == "") != (o.Org == ""):
		return problem.Invalidf("InfluxDB 2 needs both token and org").WithHint("give both, or for InfluxDB 1 neither")
	case o.Token != "" && o.Username+o.RetentionPolicy != "":
		return problem.Invalidf("a token is for InfluxDB 2, which has no username or retentionPolicy").WithHint("remove one or the other")
	case strings.ContainsAny(o.Measurement[:1], "#_") || strings.Contains(o.Measurement, `\`):
		return problem.Invalidf("InfluxDB cannot have the measurement %q", o.Measurement).WithHint("use no backslash, and start with neither # nor _")
	}
	name.RawQuery = query("org", o.Org, "retentionPolicy", o.RetentionPolicy, "measurement", unless(o.Measurement, defaultMeasurement))
	return nil
}

// bucket is the sink for InfluxDB.
type bucket struct {
	target Target
	source string
	// A bare transport uses no proxy from the environment and follows no redirect.
	transport *http.Transport
}

// connect writes no points, which tries the login and the database.
func (b *bucket) connect(ctx context.Context) error {
	config, err := b.target.tlsConfig()
	if err != nil {
		return err
	}
	b.transport = &http.Transport{TLSClientConfig: config, TLSHandshakeTimeout: connectTimeout, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10}
	a, err := b.write(ctx, nil)
	if err == nil && a.status == http.StatusNotFound && strings.Contains(a.text, "database not found") {
		name := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(b.target.database)
		if _, err = b.post(ctx, "/query", query("q", `CREATE DATABASE "`+name+`"`), nil); err == nil {
			a, err = b.write(ctx, nil)
		}
	}
	if err != nil || a.status == http.StatusBadRequest && b.target.options.Token != "" { // some versions want points
		return err
	}
	return a.problem()
}

func (b *bucket) send(ctx context.Context, readings []reading.Reading) (int, error) {
	var lines []byte
	for _, r := range readings {
		lines = appendLine(lines, b.target.options.Measurement, b.source, r)
	}
	a, err := b.write(ctx, lines)
	if err = cmp.Or(err, a.refusal(), a.problem()); err != nil {
		return 0, err
	}
	return len(readings), nil
}

func (b *bucket) idle(context.Context) error { return nil }

func (b *bucket) disconnect() {
	if b.transport != nil {
		b.transport.CloseIdleConnections()
	}
}

func (b *bucket) write(ctx context.Context, lines []byte) (answer, error) {
	t := b.target
	if t.options.Token != "" {
		return b.post(ctx, "/api/v2/write", query("org", t.options.Org, "bucket", t.database, "precision", "ms"), lines)
	}
	return b.post(ctx, "/write", query("db", t.database, "rp", t.options.RetentionPolicy, "precision", "ms"), lines)
}

func (b *bucket) post(ctx context.Context, path, query string, body []byte) (answer, error) {
	u, o := url.URL{Scheme: "http", Host: b.target.address(), Path: path, RawQuery: query}, b.target.options
	if b.target.secure {
		u.Scheme = "https"
	}
	u.Host = strings.TrimSuffix(u.Host, map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	request.Header.Set("Content-Type", "text/plain; charset=utf-8")
	request.Header.Set("User-Agent", "meterhost")
	if o.Token != "" {
		request.Header.Set("Authorization", "Token "+o.Token)
	} else if o.Username != "" {
		request.SetBasicAuth(o.Username, o.Password)
	}
	response, err := b.transport.RoundTrip(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	var message struct{ Error, Message string }
	_ = json.Unmarshal(text, &message) // a proxy answers in other forms
	return answer{response.StatusCode, cmp.Or(message.Error, message.Message, string(text))}, err
}

type answer struct {
	status int
	text   string
}

// problem accepts only InfluxDB's own 204. A 200 is from something in between,
// such as a login page.
func (a answer) problem() error {
	code, hint := problem.Failed, "check that the URL names InfluxDB itself and whether it expects TLS, and see its log"
	switch a.status {
	case http.StatusNoContent:
		return nil
	case http.StatusUnauthorized, http.StatusForbidden:
		code, hint = problem.Forbidden, "check the login or token, and its right to write"
	case http.StatusNotFound:
		code, hint = problem.Invalid, "create the database or bucket, or correct its name or the org"
	}
	return problem.New(code, "InfluxDB answers %d %s", a.status, a.text).WithHint("%s", hint)
}

// refusal goes by the text too, since a wrong port or org also brings a 400.
func (a answer) refusal() error {
	says := func(words string) bool { return strings.Contains(a.text, words) }
	badPoints := (a.status == http.StatusBadRequest || a.status == http.StatusUnprocessableEntity) &&
		(says("partial write") || says("unable to parse") || says("type conflict") || says("line protocol"))
	tooOld := a.status >= http.StatusBadRequest && says("partial write") && says("retention policy")
	if !badPoints && !tooOld && a.status != http.StatusRequestEntityTooLarge {
		return nil
	}
	r := refusal{error: problem.New(problem.BadValue, "InfluxDB answers %d %s", a.status, a.text).
		WithHint("check the retention, the limits and the types of the measurement's fields")}
	// Years of history may be too old, and halving would send each reading alone.
	if _, count, found := strings.Cut(a.text, " dropped="); found && tooOld {
		r.counted, _ = strconv.Atoi(strings.TrimSpace(count))
	}
	return r
}
