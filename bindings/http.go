package bindings

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dop251/goja"
	"golang.org/x/net/http/httpguts"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/engine/strict"
	"meterhost/store/problem"
)

const (
	httpTimeout = 10 * time.Second
	// maxBody limits what is sent and what is taken, in bytes.
	maxBody = 16 << 20
)

func (r *Runtime) httpGet(c call) goja.Value {
	r.AtMost(c, 2, "http.get(url, { headers, timeout })")
	return r.request(http.MethodGet, c.Argument(0), "", "", c.Argument(1))
}

func (r *Runtime) httpPost(c call) goja.Value {
	r.AtMost(c, 3, "http.post(url, body, { headers, timeout })")
	body, kind := "", "text/plain; charset=utf-8"
	if value := c.Argument(1); goja.IsString(value) {
		body = value.String()
	} else if js.Given(value) {
		text, err := r.Text(value)
		r.Check(err)
		body, kind = string(text), "application/json"
	}
	return r.request(http.MethodPost, c.Argument(0), body, kind, c.Argument(2))
}

// request names only the URL's host in errors, since the rest may be a secret.
func (r *Runtime) request(method string, address goja.Value, body, kind string, optionsValue goja.Value) goja.Value {
	var text string
	var options struct {
		Headers map[string]string `json:"headers"`
		Timeout any               `json:"timeout"`
	}
	r.Secret().Required("the URL", address, &text)
	r.Secret().Optional("the options", optionsValue, &options)
	timeout := httpTimeout
	if options.Timeout != nil {
		timeout = r.Duration("timeout", r.Return(options.Timeout))
	}
	ctx, cancel := context.WithTimeout(r.ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, text, strings.NewReader(body))
	if err != nil || request.URL.Host == "" || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		r.Check(problem.Invalidf("the URL must start with http:// or https:// and a host"))
	}
	what := method + " " + request.URL.Scheme + "://" + request.URL.Host
	if len(body) > maxBody {
		r.Check(problem.New(problem.Limit, "%s: the body has more than %d MB", what, maxBody>>20))
	}
	if r.program.Offline {
		Ask(r, api.SkipRequest, what)
		return r.response(http.StatusOK, nil, "{}")
	}
	if request.Header.Set("User-Agent", "meterhost"); kind != "" {
		request.Header.Set("Content-Type", kind)
	}
	for name, value := range options.Headers {
		if !httpguts.ValidHeaderFieldName(name) { // net/http would quote it, with any value that has slipped in
			r.Check(problem.New(problem.HTTP, "%s: the name of a header has a space, a colon or the like", what).
				WithHint(`write headers: { "Name": "value" }`))
		}
		request.Header.Set(name, value)
	}
	request.Close = true // the next request may be hours away
	response, err := http.DefaultClient.Do(request)
	var data []byte
	if err == nil {
		defer response.Body.Close()
		data, err = io.ReadAll(io.LimitReader(response.Body, maxBody+1))
	}
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	switch {
	case r.ctx.Err() != nil:
		r.Check(r.ctx.Err())
	case err != nil && ctx.Err() != nil:
		r.Check(problem.New(problem.Timeout, "%s: no response in %v", what, timeout).WithHint("raise its timeout"))
	case err != nil:
		r.Check(problem.New(problem.HTTP, "%s: %w", what, err))
	case len(data) > maxBody:
		r.Check(problem.New(problem.Limit, "%s: the response has more than %d MB", what, maxBody>>20))
	}
	return r.response(response.StatusCode, response.Header, string(data))
}

func (r *Runtime) response(status int, header http.Header, body string) goja.Value {
	headers := map[string]string{}
	for name, values := range header {
		headers[strings.ToLower(name)] = strings.Join(values, ", ")
	}
	return r.ordered("status", status, "ok", status/100 == 2, "headers", r.Return(headers), "body", body, "json", func(call) goja.Value {
		if json.Valid([]byte(body)) {
			return r.Return(json.RawMessage(body))
		}
		flaw := "is not JSON"
		if strict.Depth(body) > strict.MaxDepth {
			flaw = "is not JSON, or is nested too deeply"
		}
		r.Check(problem.New(problem.HTTP, "the response, with status %d, %s", status, flaw))
		return nil
	})
}
