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
	defaultHTTPTimeout = 10 * time.Second
	// maxBody limits what is sent and what is taken, in bytes.
	maxBody = 16 << 20
)

func (r *Runtime) httpMethods() members {
	return members{"get": r.httpGet, "post": r.httpPost}
}

// webRequest is a call of http.get or http.post.
type webRequest struct {
	method      string
	url         string
	headers     map[string]string
	body        string
	contentType string
	timeout     time.Duration
	// label starts each error. Of the URL it has only the host, since the rest may be a secret.
	label string
}

type webResponse struct {
	status int
	header http.Header
	body   string
}

func (r *Runtime) httpGet(c call) goja.Value {
	r.AtMost(c, 2, "http.get(url, { headers, timeout })")
	return r.fetch(r.readWebRequest(http.MethodGet, c.Argument(0), c.Argument(1)))
}

func (r *Runtime) httpPost(c call) goja.Value {
	r.AtMost(c, 3, "http.post(url, body, { headers, timeout })")
	body, contentType := r.readBody(c.Argument(1))
	request := r.readWebRequest(http.MethodPost, c.Argument(0), c.Argument(2))
	request.body = body
	request.contentType = contentType
	return r.fetch(request)
}

// readBody takes text as it is, and anything else as JSON.
func (r *Runtime) readBody(value goja.Value) (body, contentType string) {
	const plainText = "text/plain; charset=utf-8"
	if !js.Given(value) {
		return "", plainText
	}
	if goja.IsString(value) {
		return value.String(), plainText
	}
	text, err := r.Text(value)
	r.Check(err)
	return string(text), "application/json"
}

func (r *Runtime) readWebRequest(method string, urlArgument, optionsArgument goja.Value) webRequest {
	request := webRequest{method: method, timeout: defaultHTTPTimeout}
	var options struct {
		Headers map[string]string `json:"headers"`
		Timeout any               `json:"timeout"`
	}
	r.Secret().Required("the URL", urlArgument, &request.url)
	r.Secret().Optional("the options", optionsArgument, &options)
	request.headers = options.Headers
	if options.Timeout != nil {
		request.timeout = r.Duration("timeout", r.Return(options.Timeout))
	}
	origin, ok := originOf(request.url)
	if !ok {
		r.Throw(problem.Invalidf("the URL must start with http:// or https:// and a host"))
	}
	request.label = method + " " + origin
	return request
}

// originOf returns the scheme and host of a URL, and whether it is one of the web.
func originOf(text string) (origin string, ok bool) {
	u, err := url.Parse(text)
	if err != nil {
		return "", false
	}
	host := strings.TrimSuffix(u.Host, ":") // an empty port is none
	isWeb := u.Scheme == "http" || u.Scheme == "https"
	return u.Scheme + "://" + host, isWeb && host != ""
}

// fetch sends a request. A rehearsal only notes it, and pretends that it went well.
func (r *Runtime) fetch(request webRequest) goja.Value {
	if len(request.body) > maxBody {
		r.Throw(problem.New(problem.Limit, "%s: the body has more than %d MB", request.label, maxBody>>20))
	}
	if r.config.Program.Offline {
		Ask(r, api.SkipRequest, request.label)
		return r.responseObject(webResponse{status: http.StatusOK, body: "{}"})
	}
	response, err := request.send(r.ctx)
	r.Check(err)
	return r.responseObject(response)
}

// send makes the request within its timeout, and says what went wrong.
func (w webRequest) send(ctx context.Context) (webResponse, error) {
	header, err := w.header()
	if err != nil {
		return webResponse{}, err
	}
	timed, cancel := context.WithTimeout(ctx, w.timeout)
	defer cancel()
	response, err := w.exchange(timed, header)
	if quotesURL, ok := errors.AsType[*url.Error](err); ok {
		err = quotesURL.Err
	}
	switch {
	case ctx.Err() != nil:
		err = ctx.Err()
	case err != nil && timed.Err() != nil:
		err = problem.New(problem.Timeout, "%s: no response in %v", w.label, w.timeout).WithHint("raise its timeout")
	case err != nil:
		err = problem.New(problem.HTTP, "%s: %w", w.label, err)
	case len(response.body) > maxBody:
		err = problem.New(problem.Limit, "%s: the response has more than %d MB", w.label, maxBody>>20)
	}
	return response, err
}

func (w webRequest) header() (http.Header, error) {
	header := http.Header{}
	header.Set("User-Agent", "meterhost")
	if w.contentType != "" {
		header.Set("Content-Type", w.contentType)
	}
	for name, value := range w.headers {
		if !httpguts.ValidHeaderFieldName(name) { // net/http would quote it, with any value that has slipped in
			return nil, problem.New(problem.HTTP, "%s: the name of a header has a space, a colon or the like", w.label).
				WithHint(`write headers: { "Name": "value" }`)
		}
		header.Set(name, value)
	}
	return header, nil
}

// exchange takes at most one byte more than a response may have.
func (w webRequest) exchange(ctx context.Context, header http.Header) (webResponse, error) {
	request, err := http.NewRequestWithContext(ctx, w.method, w.url, strings.NewReader(w.body))
	if err != nil {
		return webResponse{}, err
	}
	request.Header = header
	request.Close = true // the next request may be hours away
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return webResponse{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBody+1))
	return webResponse{status: response.StatusCode, header: response.Header, body: string(body)}, err
}

func (r *Runtime) responseObject(response webResponse) goja.Value {
	headers := map[string]string{}
	for name, values := range response.header {
		headers[strings.ToLower(name)] = strings.Join(values, ", ")
	}
	return r.ordered(
		"status", response.status,
		"ok", response.status/100 == 2,
		"headers", r.Return(headers),
		"body", response.body,
		"json", func(call) goja.Value {
			r.Check(response.checkJSON())
			return r.Return(json.RawMessage(response.body))
		},
	)
}

func (w webResponse) checkJSON() error {
	if json.Valid([]byte(w.body)) {
		return nil
	}
	flaw := "is not JSON"
	if strict.Depth(w.body) > strict.MaxDepth {
		flaw = "is not JSON, or is nested too deeply"
	}
	return problem.New(problem.HTTP, "the response, with status %d, %s", w.status, flaw)
}
