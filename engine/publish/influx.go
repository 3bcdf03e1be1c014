package publish

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	defaultMeasurement = "meterhost"
	// maxAnswer bounds the head of a response, and what is read of its body.
	maxAnswer = 64 << 10
)

func (t *Target) parseInflux(u, name *url.URL) error {
	if err := t.parseDatabase(u, name); err != nil {
		return err
	}
	o := &t.options
	o.Measurement = cmp.Or(o.Measurement, defaultMeasurement)
	switch {
	case (o.Token == "") != (o.Org == ""):
		return problem.Invalidf("InfluxDB 2 needs both token and org").WithHint("give both, or for InfluxDB 1 neither")
	case o.Token != "" && (o.Username != "" || o.RetentionPolicy != ""):
		return problem.Invalidf("a token is for InfluxDB 2, which has no username or retentionPolicy").
			WithHint("remove one or the other")
	case strings.ContainsAny(o.Measurement[:1], "#_") || strings.Contains(o.Measurement, `\`):
		return problem.Invalidf("InfluxDB cannot have the measurement %q", o.Measurement).
			WithHint("use no backslash, and start with neither # nor _")
	}
	name.RawQuery = encodeQuery(
		"org", o.Org,
		"retentionPolicy", o.RetentionPolicy,
		"measurement", unlessDefault(o.Measurement, defaultMeasurement),
	)
	return nil
}

// influxSink writes to InfluxDB: by the API of version 2 if it has a token, and else by that of version 1.
type influxSink struct {
	target Target
	source string
	// A bare transport uses no proxy from the environment and follows no redirect.
	transport *http.Transport
}

// connect writes no points, which tries the login and the database.
func (s *influxSink) connect(ctx context.Context) error {
	config, err := s.target.tlsConfig()
	if err != nil {
		return err
	}
	s.transport = &http.Transport{
		TLSClientConfig:        config,
		TLSHandshakeTimeout:    connectTimeout,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: maxAnswer,
	}
	a, err := s.write(ctx, nil)
	if err == nil && a.status == http.StatusNotFound && a.says("database not found") {
		if err := s.createDatabase(ctx); err != nil {
			return err
		}
		a, err = s.write(ctx, nil)
	}
	if err != nil {
		return err
	}
	if a.status == http.StatusBadRequest && s.isVersion2() {
		return nil // some releases want points
	}
	return a.problem()
}

func (s *influxSink) isVersion2() bool { return s.target.options.Token != "" }

// createDatabase ignores the answer, since the next write shows whether the database is there.
func (s *influxSink) createDatabase(ctx context.Context) error {
	name := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(s.target.database)
	_, err := s.post(ctx, "/query", encodeQuery("q", `CREATE DATABASE "`+name+`"`), nil)
	return err
}

func (s *influxSink) send(ctx context.Context, readings []reading.Reading) (int, error) {
	var lines []byte
	for _, r := range readings {
		lines = appendLine(lines, s.target.options.Measurement, s.source, r)
	}
	a, err := s.write(ctx, lines)
	if err != nil {
		return 0, err
	}
	if err := a.refusal(); err != nil {
		return 0, err
	}
	if err := a.problem(); err != nil {
		return 0, err
	}
	return len(readings), nil
}

func (s *influxSink) idle(context.Context) error { return nil }

func (s *influxSink) disconnect() {
	if s.transport != nil {
		s.transport.CloseIdleConnections()
	}
}

func (s *influxSink) write(ctx context.Context, lines []byte) (answer, error) {
	t := s.target
	if s.isVersion2() {
		query := encodeQuery("org", t.options.Org, "bucket", t.database, "precision", "ms")
		return s.post(ctx, "/api/v2/write", query, lines)
	}
	query := encodeQuery("db", t.database, "rp", t.options.RetentionPolicy, "precision", "ms")
	return s.post(ctx, "/write", query, lines)
}

// url leaves out the scheme's usual port, which would otherwise show in the Host header.
func (s *influxSink) url(path, query string) string {
	scheme, usualPort := "http", ":80"
	if s.target.secure {
		scheme, usualPort = "https", ":443"
	}
	u := url.URL{Scheme: scheme, Host: strings.TrimSuffix(s.target.address(), usualPort), Path: path, RawQuery: query}
	return u.String()
}

func (s *influxSink) post(ctx context.Context, path, query string, body []byte) (answer, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.url(path, query), bytes.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	request.Header.Set("Content-Type", "text/plain; charset=utf-8")
	request.Header.Set("User-Agent", "meterhost")
	o := s.target.options
	if s.isVersion2() {
		request.Header.Set("Authorization", "Token "+o.Token)
	} else if o.Username != "" {
		request.SetBasicAuth(o.Username, o.Password)
	}
	response, err := s.transport.RoundTrip(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	var message struct{ Error, Message string }
	_ = json.Unmarshal(text, &message) // a proxy answers in other forms
	return answer{response.StatusCode, cmp.Or(message.Error, message.Message, string(text))}, err
}
