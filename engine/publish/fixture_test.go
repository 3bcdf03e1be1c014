package publish

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/testkit"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// secret needs escaping wherever it goes.
const secret = "hunter2 /@%"

// epoch is 1767225600 in Unix seconds.
var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want[T comparable](t testing.TB, got, expected T) {
	t.Helper()
	if got != expected {
		t.Fatalf("got  %v\nwant %v", got, expected)
	}
}

func wantLines(t testing.TB, got, expected []string) {
	t.Helper()
	for i := range min(len(got), len(expected)) {
		if got[i] != expected[i] {
			t.Fatalf("line %d is %s\nwant %s", i, got[i], expected[i])
		}
	}
	want(t, len(got), len(expected))
}

func wantProblem(t testing.TB, err error, code problem.Code, words string) {
	t.Helper()
	text := fmt.Sprint(err)
	if problem.CodeOf(err) != code || !strings.Contains(text, words) || strings.Contains(text, "hunter2") {
		t.Fatalf("got %s: %v\nwant %s with %q, and no secret", problem.CodeOf(err), err, code, words)
	}
}

// transcript collects what other goroutines write.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (tr *transcript) Write(p []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.Write(p)
}

func (tr *transcript) String() string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.String()
}

// shortWaits is the machine's clock with short waits.
type shortWaits struct{ clock.Clock }

func (h shortWaits) Sleep(ctx context.Context, d time.Duration) error {
	return h.Clock.Sleep(ctx, d/200)
}

// site is a host's store, with one site in it.
type site struct {
	t testing.TB
	Config
	dir string
	log transcript
}

func newSite(t testing.TB, name string) *site {
	s := &site{t: t, dir: t.TempDir()}
	s.Config = Config{Site: name, Clock: shortWaits{clock.System()}, Log: slog.New(slog.NewTextHandler(&s.log, nil))}
	s.Store = must(store.Open(s.dir, store.Options{NoSync: true}))
	t.Cleanup(func() {
		check(t, s.Store.Close())
		if text := s.log.String(); strings.Contains(text, "hunter2") || t.Failed() {
			t.Errorf("the log:\n%s", text)
		}
	})
	return s
}

// restart closes a forwarder and the store, and starts them again.
func (s *site) restart(f *Forwarder) *Forwarder {
	f.Close()
	check(s.t, s.Store.Close())
	s.Store = must(store.Open(s.dir, store.Options{NoSync: true}))
	f = Start(f.target, s.Config)
	s.t.Cleanup(f.Close)
	return f
}

func (s *site) publish(url string, o Options) *Forwarder {
	f := Start(must(Parse(url, o)), s.Config)
	s.t.Cleanup(f.Close)
	return f
}

// reading takes values such as "power=12.5". What is not in the vocabulary is a gauge.
func (s *site) reading(meter string, at time.Time, values ...string) reading.Reading {
	r := reading.Reading{Site: s.Site, Meter: meter, Time: at}
	for _, value := range values {
		name, text, _ := strings.Cut(value, "=")
		q, known := reading.Lookup(name)
		if !known {
			q = &reading.Quantity{Name: name, Kind: reading.Gauge}
		}
		r.Values = append(r.Values, reading.Value{Quantity: q, Number: must(reading.ParseDecimal(text))})
	}
	return r
}

func (s *site) add(readings ...reading.Reading) {
	check(s.t, s.Store.Append(context.Background(), readings))
}

// count stores readings of the meters a and b, whose counters show the seconds
// since the epoch and a half.
func (s *site) count(from, to int) {
	var readings []reading.Reading
	for i := from; i < to; i++ {
		at := epoch.Add(time.Duration(i) * time.Second)
		for _, meter := range []string{"a", "b"} {
			readings = append(readings, s.reading(meter, at, fmt.Sprintf("energy_import=%d.5", i)))
		}
	}
	s.add(readings...)
}

// counted lists what count stored, as "meter second value".
func counted(n int) (lines []string) {
	for _, meter := range []string{"a", "b"} {
		for i := range n {
			lines = append(lines, fmt.Sprintf("%s %d %d.5", meter, 1767225600+i, i))
		}
	}
	return lines
}

// byMeter keeps the order of each meter's lines.
func byMeter(lines []string) []string {
	slices.SortStableFunc(lines, func(a, b string) int { return int(a[0]) - int(b[0]) })
	return lines
}

func drain(f *Forwarder) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return f.Drain(ctx)
}

func caughtUp(t testing.TB, f *Forwarder) {
	t.Helper()
	testkit.Eventually(t, "the forwarder to catch up", func() bool {
		s := f.Status()
		return s.Backlog == 0 && (s.State == api.OK || s.State == api.Degraded)
	})
}

// outage stops a server while readings stream to it, restarts the host during the
// outage and again during the recovery, and returns how many seconds were counted.
func outage(t *testing.T, s *site, f *Forwarder, stop, start func()) int {
	stopped := make(chan struct{})
	n := 1000
	s.count(0, n)
	testkit.Eventually(t, "the first readings", func() bool { return f.Status().Sent > 0 })
	go func() {
		stop()
		close(stopped)
	}()
	testkit.Eventually(t, "the failure", func() bool {
		s.count(n, n+5)
		n += 5
		return f.Status().State == api.Failing
	})
	<-stopped
	s.count(n, n+1000)
	n += 1000
	before := f.Status()
	allCounted := before.Backlog >= 2000 && before.Backlog+before.Sent == int64(2*n)
	newestAge := time.Since(epoch).Seconds() - float64(n)
	if !allCounted || before.Lag < newestAge || drain(f) == nil {
		t.Fatalf("the status after %d readings is %+v", 2*n, before)
	}
	f = s.restart(f)
	if again := f.Status().Backlog - before.Backlog; again < 0 || again >= batchReadings {
		t.Fatalf("a restart added %d to the backlog", again)
	}
	start()
	testkit.Eventually(t, "the recovery", func() bool { return f.Status().Sent > 0 })
	f = s.restart(f)
	caughtUp(t, f)
	want(t, f.Status().State, api.OK)
	return n
}
