package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

const webScript = `
const r = http.get("URL", { headers: { "X-Key": "k" } });
console.log(r.status, r.ok, r.json().price);
for (const [path, timeout] of [["/slow?token=hidden", 50], ["/huge", "1m"]]) {
  try { http.get("URL" + path, { timeout }) } catch (e) { console.log(e.code, e.message) }
}
poll("* * * * * *", [
  meter("up", { bus: "sim://", model: "finder-7e" }),
  meter("down", { bus: "rtu:///no/such/port?retries=0", model: "finder-7e" }),
]);
onError(({ kind, name, code }) => http.post("URL", { kind, name, code }));`

// mockWebServer returns its URL, and a line for each request that it has answered as a teapot.
func mockWebServer(t *testing.T) (url string, requests *output) {
	requests = &output{}
	mux := http.NewServeMux()
	mux.HandleFunc("/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	mux.HandleFunc("/huge", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 17<<20)) })
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintln(requests, r.Method, r.Header.Get("Content-Type"), r.Header.Get("X-Key"), string(body))
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprint(w, `{"price": 0.31}`)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL, requests
}

func TestWebRequestsAlarmsAndThePage(t *testing.T) {
	t.Parallel()
	url, requests := mockWebServer(t)
	_, host := hosted(t, strings.ReplaceAll(webScript, "URL", url), "--listen", "127.0.0.1:0")
	host.await(t, `418 false 0.31\ntimeout GET http://[\d.:]+: no response in 50ms.*\nlimit GET .*more than 16 MB`)
	requests.await(t, `^GET  k \nPOST application/json  \{"kind":"meter","name":"down","code":"unreachable"\}\n$`)

	response, err := http.Get(host.await(t, `url=(\S+)`) + "/metrics")
	must(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	must(t, err)
	expectMatch(t, string(metrics), `energy_import.*meter="up"|meter="up".*energy_import`)
}
