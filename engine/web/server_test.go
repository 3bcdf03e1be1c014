package web

import (
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

func TestFiles(t *testing.T) {
	r := newRig(t, Options{})
	page := r.do("GET", "/")
	contains(t, page.header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
	lacks(t, page.header.Get("Content-Security-Policy"), "unsafe")
	script := r.do("GET", "/app.js", "Accept-Encoding", "gzip")
	contains(t, script.header.Get("Content-Type")+script.header.Get("Content-Encoding"), "text/javascript", "gzip")
	if got := r.do("GET", "/app.js", "If-None-Match", script.header.Get("ETag")).status; got != 304 {
		t.Errorf("an unchanged file has status %d", got)
	}
	contains(t, r.get("/vendor/LICENSE"), "MIT License")
	for _, path := range []string{"/vendor/", "/vendor", "/api/v2/status", "/%2e%2e/server.go"} {
		r.refused(r.do("GET", path), 404, problem.Invalid, "nothing at")
	}
	r.refused(r.do("POST", "/api/v1/meters"), 405, problem.Invalid, "only reads")
}

func TestHealth(t *testing.T) {
	r := newRig(t, Options{})
	want := func(state string, plain, strict int) {
		t.Helper()
		a, b := r.do("GET", "/healthz"), r.do("GET", "/healthz?strict")
		if a.body != `{"state":"`+state+"\"}\n" || a.status != plain || b.status != strict {
			t.Errorf("got %s %d %d, want %s %d %d", a.body, a.status, b.status, state, plain, strict)
		}
	}
	want("ok", 200, 200)
	r.change(func() { r.status.Problems = []string{"a meter is silent"} })
	want("degraded", 200, 503)
	r.change(func() { r.status.Store.Held = 1 })
	want("failing", 503, 503)
	r.change(func() { r.status = api.Status{} })
	want("failing", 503, 503)
}

func TestBusyWithBills(t *testing.T) {
	r := newRig(t, Options{}, func(l *limits) { l.wait = 50 * time.Millisecond })
	r.host(siteOf("s", "m"))
	r.server.histories.acquireAll()
	got := r.do("GET", "/api/v1/billing?period=today")
	r.refused(got, 503, problem.Limit, "busy")
	contains(t, got.header.Get("Retry-After"), "5")
	contains(t, r.get("/metrics"), `meter="m"`)
	r.server.histories.release()
	r.server.histories.release()
	r.get("/api/v1/billing?period=today")
}

func TestTimeOuts(t *testing.T) {
	r := newRig(t, Options{}, func(l *limits) { l.query, l.header = 0, 300*time.Millisecond })
	r.host(siteOf("s", "m"))
	r.refused(r.do("GET", "/api/v1/meters"), 422, problem.Limit, "took more than")

	silent := must(net.Dial("tcp", strings.TrimPrefix(r.server.URL(), "http://")))
	defer silent.Close()
	r.check(silent.SetDeadline(time.Now().Add(time.Minute)))
	must(silent.Write([]byte("GET / HTTP/1.1\r\n")))
	if _, err := io.ReadAll(silent); err != nil {
		t.Errorf("a silent client was not dropped: %v", err)
	}
}

func TestCloseWaitsAndFreesThePort(t *testing.T) {
	r := newRig(t, Options{})
	o := Options{Address: strings.TrimPrefix(r.server.URL(), "http://")}
	var inside atomic.Bool
	release := make(chan struct{})
	source := Source{Store: r.store, Status: func() api.Status {
		inside.Store(true)
		<-release
		inside.Store(false)
		return api.Status{}
	}}
	if _, err := Listen(o, source); problem.CodeOf(err) != problem.Unreachable {
		t.Fatalf("a port in use: %v", err)
	}
	r.check(r.server.Close())
	r.server = must(Listen(o, source))
	var client sync.WaitGroup
	client.Go(func() {
		defer close(release)
		if response, err := r.client.Get(r.server.URL() + "/api/v1/status"); err == nil {
			response.Body.Close()
			t.Error("the request outlived the server")
		}
	})
	testkit.Eventually(t, "the request", inside.Load)
	r.check(r.server.Close())
	if inside.Load() {
		t.Error("Close returned while the source was in use")
	}
	client.Wait()
}

func TestFailuresAreJSON(t *testing.T) {
	r := newRig(t, Options{})
	r.check(r.server.Close())
	r.server = must(Listen(Options{Address: "0"}, Source{Store: r.store, Status: func() api.Status { panic("oops") }}))
	for range 3 {
		r.refused(r.do("GET", "/healthz"), 500, problem.Failed, "oops")
	}
}
