package publish

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

// mock takes writes as InfluxDB does, unless its answer is set.
type mock struct {
	url      string
	lines    transcript
	requests atomic.Int64
	answer   atomic.Pointer[func(w http.ResponseWriter, r *http.Request, body string) bool]
}

func newMock(t testing.TB) *mock {
	m := &mock{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		m.requests.Add(1)
		if answer := m.answer.Load(); answer == nil || !(*answer)(w, r, string(body)) {
			_, _ = m.lines.Write(body)
			w.WriteHeader(http.StatusNoContent)
		}
	}))
	t.Cleanup(server.Close)
	m.url = "influx://" + server.Listener.Addr().String() + "/db"
	return m
}

// intercept sets the answer, which returns false to let a write through.
func (m *mock) intercept(answer func(http.ResponseWriter, *http.Request, string) bool) {
	m.answer.Store(&answer)
}

func TestInflux2(t *testing.T) {
	m, s := newMock(t), newSite(t, "my site")
	m.intercept(func(w http.ResponseWriter, r *http.Request, body string) bool {
		const path = "/api/v2/write?bucket=db&org=A%26B&precision=ms"
		switch {
		case r.URL.String() != path || r.Header.Get("Authorization") != "Token "+secret:
			http.Error(w, `{"code":"unauthorized","message":"unauthorized access"}`, http.StatusUnauthorized)
		case body == "":
			http.Error(w, `{"code":"invalid","message":"writing requires points"}`, http.StatusBadRequest)
		case strings.Count(body, "\n") > 1:
			w.WriteHeader(http.StatusRequestEntityTooLarge)
		default:
			return false
		}
		return true
	})
	s.add(s.reading("a", epoch, "power=1", "energy_import=0.001"))
	s.add(s.reading("a", epoch.Add(time.Millisecond), "power=-2e3"))
	check(t, drain(s.publish(m.url, Options{Org: "A&B", Token: secret, Source: "pi"})))
	want(t, m.lines.String(), `meterhost,meter=a,site=my\ site,source=pi power=1,energy_import=0.001 1767225600000
meterhost,meter=a,site=my\ site,source=pi power=-2000 1767225600001
`)
}

func TestSelection(t *testing.T) {
	m, s := newMock(t), newSite(t, "s")
	for _, meter := range []string{"main", "flat/[1]"} {
		s.add(
			s.reading(meter, epoch.Add(-time.Millisecond), "energy_import=1"),
			s.reading(meter, epoch, "power=1", "energy_import=2"),
			s.reading(meter, epoch.Add(time.Second), "power=1"),
		)
	}
	o := Options{Meters: []string{"f*[1]"}, Quantities: []string{"energy_*"}, From: "2026-01-01", Source: "pi"}
	f := s.publish(m.url, o)
	check(t, drain(f))
	want(t, m.lines.String(), "meterhost,meter=flat/[1],site=s,source=pi energy_import=2 1767225600000\n")
	want(t, f.Status().Backlog, 0)
}

func TestFailureIsLoggedOnceWithoutSecrets(t *testing.T) {
	m, s := newMock(t), newSite(t, "s")
	m.intercept(func(w http.ResponseWriter, r *http.Request, _ string) bool {
		text := fmt.Sprintln(m.requests.Load(),
			secret, url.QueryEscape(secret), url.UserPassword("me", secret), r.Header.Get("Authorization"))
		http.Error(w, text, http.StatusBadGateway)
		return true
	})
	s.count(0, 5)
	f := s.publish(m.url, Options{Username: "me", Password: secret})
	testkit.Eventually(t, "some retries", func() bool { return m.requests.Load() > 4 })
	wantProblem(t, drain(f), problem.Failed, "*** *** me:*** Basic ***")
	want(t, f.Status().State, api.Failing)
	m.answer.Store(nil)
	check(t, drain(f))
	want(t, f.Status().Sent, 10)
	want(t, strings.Count(s.log.String(), "publishing fails"), 1)
	want(t, strings.Count(s.log.String(), "caught up"), 1)
}

func TestOnlyInfluxAcknowledges(t *testing.T) {
	elsewhere := newMock(t)
	for _, status := range []int{
		http.StatusOK, http.StatusTemporaryRedirect, http.StatusBadRequest,
		http.StatusTooManyRequests, http.StatusInternalServerError,
	} {
		m, s := newMock(t), newSite(t, "s")
		m.intercept(func(w http.ResponseWriter, _ *http.Request, body string) bool {
			if body != "" {
				w.Header().Set("Location", strings.Replace(elsewhere.url, "influx", "http", 1))
				w.WriteHeader(status)
			}
			return body != ""
		})
		s.count(0, 2)
		f := s.publish(m.url, Options{})
		wantProblem(t, drain(f), problem.Failed, fmt.Sprint("answers ", status))
		want(t, f.Status().Backlog, 4)
	}
	want(t, elsewhere.requests.Load(), 0)
}

func TestCursor(t *testing.T) {
	m, s := newMock(t), newSite(t, "s")
	resends := func(o Options) int64 {
		f := s.publish(m.url, o)
		defer f.Close()
		check(t, drain(f))
		return f.Status().Sent
	}
	s.count(0, 300)
	want(t, resends(Options{Username: "me", Password: "old"}), 600)
	want(t, resends(Options{Username: "you", Password: "new", Meters: []string{"a"}}), 0)
	want(t, resends(Options{Measurement: "other"}), 600)
	for _, text := range []string{`{`, `{"cursor":"Af//AwAAAA=="}`} {
		check(t, s.Store.Put("publish", "s\x00"+m.url, []byte(text)))
		want(t, resends(Options{}), 600)
	}
	want(t, strings.Count(s.log.String(), "sent again"), 2)
}

// racing is a clock on which an hour passes whenever it is asked.
type racing struct {
	clock.Clock
	hours atomic.Int64
}

func (r *racing) Elapsed() time.Duration { return time.Duration(r.hours.Add(1)) * time.Hour }

func TestCursorIsSavedSeldom(t *testing.T) {
	for c, expected := range map[clock.Clock]int{clock.System(): 1, &racing{Clock: clock.System()}: 4} {
		m, s := newMock(t), newSite(t, "s")
		s.Clock = c
		f, saves := s.publish(m.url, Options{}), map[string]bool{}
		for i := range 110 {
			s.count(i, i+1)
			caughtUp(t, f)
			if text, found, _ := s.Store.Get("publish", f.key()); found {
				saves[string(text)] = true
			}
		}
		want(t, len(saves), expected)
	}
}

// A power cut in a long backlog must not mean starting over.
func TestCursorIsSavedWithinABacklog(t *testing.T) {
	m, s := newMock(t), newSite(t, "s")
	m.intercept(func(_ http.ResponseWriter, r *http.Request, body string) bool {
		if strings.Contains(body, "meter=b") && strings.Contains(body, "=5400.5") {
			<-r.Context().Done()
		}
		return false
	})
	s.count(0, 5500)
	f := s.publish(m.url, Options{})
	testkit.Eventually(t, "the stalled write", func() bool { return f.Status().Sent == 10750 })
	if _, found, _ := s.Store.Get("publish", f.key()); !found {
		t.Fatal("no cursor was saved")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantProblem(t, f.Drain(ctx), problem.Cancelled, "has not caught up")
	closesPromptly(t, f)
	wantProblem(t, drain(f), problem.Cancelled, "has stopped")
	want(t, s.restart(f).Status().Backlog, 250)
}

func TestCloseWhileConnecting(t *testing.T) {
	for _, scheme := range []string{"mqtt", "mqtts", "postgres", "influx", "influxs"} {
		silent := must(net.Listen("tcp", "127.0.0.1:0"))
		f := newSite(t, "s").publish(scheme+"://me@"+silent.Addr().String()+"/db", Options{})
		conn := must(silent.Accept())
		must(conn.Read(make([]byte, 1)))
		want(t, f.Status().State, api.Waiting)
		closesPromptly(t, f)
		conn.Close()
		silent.Close()
	}
}
