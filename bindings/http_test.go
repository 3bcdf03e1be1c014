package bindings

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// serve starts a web server, and puts its address in the script's variable url.
func (r *rig) serve(handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	r.t.Cleanup(server.Close)
	r.mustRun(fmt.Sprintf("var url = %q", server.URL))
	return server
}

func TestARequestCarriesItsBodyAndHeaders(t *testing.T) {
	r := newRig(t, nil)
	r.serve(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		fmt.Fprintf(w, "%s|%s|%s|%s", request.Method, request.UserAgent(), request.Header.Get("Content-Type"), body)
	})
	r.wantValue(`http.get(url).body`, `"GET|meterhost||"`)
	r.wantValue(`http.get(url, { headers: { "user-agent": "mine" } }).body`, `"GET|mine||"`)
	r.wantValue(`http.post(url).body`, `"POST|meterhost|text/plain; charset=utf-8|"`)
	r.wantValue(`http.post(url, "[1]").body`, `"POST|meterhost|text/plain; charset=utf-8|[1]"`)
	r.wantValue(`http.post(url, [1]).body`, `"POST|meterhost|application/json|[1]"`)
}

func TestAFailingStatusThrowsNothing(t *testing.T) {
	r := newRig(t, nil)
	r.serve(func(w http.ResponseWriter, request *http.Request) {
		w.Header()["X-Part"] = []string{"a", "b"}
		w.WriteHeader(http.StatusBadGateway)
		fmt.Fprint(w, request.URL.RawQuery)
	})
	r.wantValue(`var answer = http.get(url + "?[7]"); [answer.status, answer.ok, answer.headers["x-part"]]`,
		`[502, false, "a, b"]`)
	r.wantValue(`answer.json()`, "[7]")
	r.wantError(`http.get(url + "?words").json()`, "the response, with status 502, is not JSON")
	r.wantError(`http.get(url + "?" + "[".repeat(2000)).json()`, "nested too deeply")
}

func TestAnErrorNamesOnlyTheHost(t *testing.T) {
	r := newRig(t, nil)
	server := r.serve(func(_ http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/broken/hunter2" {
			panic(http.ErrAbortHandler)
		}
		<-request.Context().Done()
	})
	for code, want := range map[string]problem.Code{
		`http.get(url + "/broken/hunter2")`:                    problem.HTTP,
		`http.get(url + "/slow/hunter2", { timeout: 1 })`:      problem.Timeout,
		`http.get(url, { headers: { "Token: hunter2": "" } })`: problem.HTTP,
	} {
		err := r.wantError(code, "GET "+server.URL+": ")
		if err.Code != want || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gives %s: %v", code, err.Code, err.Error())
		}
	}
	for _, url := range []string{"", "no-scheme", "http://", "http://:", "ftp://127.0.0.1", "http://%"} {
		r.wantError(fmt.Sprintf("http.get(%q)", url), "the URL must start with http:// or https:// and a host")
	}
}

func TestBodiesHaveALimit(t *testing.T) {
	r := newRig(t, nil)
	r.serve(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 16<<20+1)) })
	r.wantError(`http.get(url)`, "the response has more than 16 MB")
	r.wantError(`http.post(url, "x".repeat(1024).repeat(16 * 1024 + 1))`, "the body has more than 16 MB")
}

func TestARehearsalSendsNothing(t *testing.T) {
	r := newRigWith(t, Config{Program: api.Program{Offline: true}}, nil)
	server := r.serve(func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	r.wantCall(`var answer = http.post(url + "/hook", {})`, "http.skipped", `"POST `+server.URL+`"`)
	r.wantValue(`[answer.ok, answer.json()]`, "[true, {}]")
}
