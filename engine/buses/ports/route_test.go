package ports

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// note is the state that these tests keep at a port.
type note struct{ text string }

// machine has names that lead to endpoints, and logs what is done with them.
type machine struct {
	t         *testing.T
	table     *Table[note]
	endpoints map[string]string
	lookUps   int
	dialErr   error
	log       []string
}

func newMachine(t *testing.T, endpoints map[string]string) *machine {
	m := &machine{t: t, endpoints: endpoints}
	m.table = NewTable[note](clock.System(), m.dial, m.locate)
	return m
}

func (m *machine) locate(_ context.Context, spec transport.Spec) []string {
	m.lookUps++
	return strings.Fields(m.endpoints[spec.Address])
}

func (m *machine) dial(_ context.Context, spec transport.Spec) (transport.Link, error) {
	if m.dialErr != nil {
		return nil, m.dialErr
	}
	endpoint := m.endpoints[spec.Address]
	m.log = append(m.log, "open "+endpoint)
	return &fakeLink{machine: m, endpoint: endpoint}, nil
}

// expect checks what has been logged since the last check.
func (m *machine) expect(want string) {
	m.t.Helper()
	if got := strings.Join(m.log, ", "); got != want {
		m.t.Errorf("got %q, want %q", got, want)
	}
	m.log = nil
}

func (m *machine) route() *Route[note] { return m.table.NewRoute(Hooks[note]{}) }

// open leaves a route with the turn and a link.
func (m *machine) open(r *Route[note], spec transport.Spec) {
	m.t.Helper()
	if err := r.Take(m.t.Context(), spec); err != nil {
		m.t.Fatal(err)
	}
	if err := r.Open(m.t.Context(), spec, 0); err != nil {
		m.t.Fatal(err)
	}
}

// use takes one turn, and returns the endpoint that the link led to.
func (m *machine) use(r *Route[note], spec transport.Spec) string {
	m.t.Helper()
	m.open(r, spec)
	defer r.Release()
	return r.Link().(*fakeLink).endpoint
}

type fakeLink struct {
	transport.Link
	machine  *machine
	endpoint string
}

func (l *fakeLink) Close() error {
	l.machine.log = append(l.machine.log, "close "+l.endpoint)
	return nil
}

func serial(name string) transport.Spec {
	line := transport.Line{Baud: 2400, DataBits: 8, Parity: "none", StopBits: 1}
	return transport.Spec{Medium: transport.Serial, Address: name, Line: line}
}

func network(name string) transport.Spec {
	return transport.Spec{Medium: transport.Network, Address: name}
}

func TestNamesOfOnePortShareItsLinkAndStateUntilTheLastLeaves(t *testing.T) {
	m := newMachine(t, map[string]string{"address": "v4", "name": "v6 v4"})
	first, second := m.route(), m.route()
	m.open(first, network("address"))
	first.State().text = "echoes"
	first.Release()
	m.open(second, network("name"))
	if got := second.State().text; got != "echoes" {
		t.Errorf("the second name finds the state %q", got)
	}
	second.Release()
	first.Close()
	m.expect("open v4")
	second.Close()
	m.expect("close v4")

	m.open(first, network("address"))
	if got := first.State().text; got != "" {
		t.Errorf("a port that all have left keeps the state %q", got)
	}
}

func TestARouteWaitsOnlyForTheUsersOfItsOwnPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine(t, map[string]string{"a": "usb0", "alias": "usb0", "b": "usb1"})
		holder, waiter := m.route(), m.route()
		m.open(holder, serial("a"))
		m.use(m.route(), serial("b"))

		for range 2 { // first on its way to the port, and then as one of its users
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			err := waiter.Take(ctx, serial("alias"))
			cancel()
			if !errors.Is(err, context.DeadlineExceeded) {
				t.Fatal(err)
			}
		}
		if waiter.State() != nil || waiter.Link() != nil || waiter.Connection() != 0 {
			t.Error("a route without the turn can reach the port")
		}
		waiter.HangUp()
		waiter.Release()

		holder.Release()
		m.use(waiter, serial("alias"))
		m.expect("open usb0, open usb1")
	})
}

func TestAReplugIsFollowedAndTheHooksAreTold(t *testing.T) {
	m := newMachine(t, map[string]string{"a": "usb0"})
	logAs := func(event string) func(*note) {
		return func(n *note) { m.log = append(m.log, event+"("+n.text+")") }
	}
	r := m.table.NewRoute(Hooks[note]{Moved: logAs("moved"), Opened: logAs("opened"), Releasing: logAs("releasing")})
	m.open(r, serial("a"))
	r.State().text = "old"
	r.Release()
	m.expect("moved(), open usb0, opened(), releasing(old)")

	m.use(r, serial("a"))
	m.expect("releasing(old)")

	m.endpoints["a"] = "usb1"
	m.use(r, serial("a"))
	m.expect("releasing(old), close usb0, moved(), open usb1, opened(), releasing()")

	m.endpoints["a"] = "usb0"
	m.use(r, serial("a"))
	m.expect("releasing(), close usb1, moved(old), open usb0, opened(old), releasing(old)")
}

func TestAPortThatAnotherHasReopenedCountsAsAMove(t *testing.T) {
	m := newMachine(t, map[string]string{"a": "usb0", "b": "usb0"})
	moves := 0
	r := m.table.NewRoute(Hooks[note]{Moved: func(*note) { moves++ }})
	other := m.route()
	m.use(r, serial("a"))
	m.use(other, serial("b"))
	m.use(r, serial("a"))
	if moves != 1 {
		t.Errorf("%d moves while the link stayed open", moves)
	}

	m.open(other, serial("b"))
	other.HangUp()
	other.Release()
	m.use(other, serial("b"))
	m.use(r, serial("a"))
	if moves != 2 {
		t.Errorf("%d moves after the link was opened anew", moves)
	}
}

func TestAReplugDuringTheWaitForTheTurnIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine(t, map[string]string{"a": "usb0", "b": "usb0"})
		holder := m.route()
		m.open(holder, serial("a"))
		reached := make(chan string)
		go func() { reached <- m.use(m.route(), serial("b")) }()
		synctest.Wait()
		m.endpoints["b"] = "usb1"
		holder.Release()
		if got := <-reached; got != "usb1" {
			t.Error(got)
		}
	})
}

func TestAHostIsLookedUpForEachConnectionAndNotForEachTurn(t *testing.T) {
	m := newMachine(t, map[string]string{"gateway": "old", "other": "new"})
	r := m.route()
	m.use(r, network("gateway"))
	m.use(m.route(), network("other"))
	m.endpoints["gateway"] = "new"
	m.lookUps = 0
	if got := m.use(r, network("gateway")); got != "old" || m.lookUps != 0 {
		t.Errorf("with an open connection: %s after %d look-ups", got, m.lookUps)
	}

	m.open(r, network("gateway"))
	r.HangUp()
	r.Release()
	if got := m.use(r, network("gateway")); got != "new" {
		t.Errorf("after hanging up: %s", got)
	}
	m.expect("open old, open new, close old")
}

func TestOtherLineSettingsReopenOnlyASerialPort(t *testing.T) {
	m := newMachine(t, map[string]string{"a": "usb0", "gateway": "v4"})
	reopens := func(spec transport.Spec) bool {
		r := m.route()
		m.open(r, spec)
		before := r.Connection()
		r.Release()
		spec.Line.Baud = 300
		m.open(r, spec)
		return r.Connection() != before
	}
	if !reopens(serial("a")) || reopens(network("gateway")) {
		t.Error("the connection numbers do not follow the links")
	}
	m.expect("open usb0, close usb0, open usb0, open v4")
}

func TestAFailedDialIsKnownUntilTheNextTurn(t *testing.T) {
	m := newMachine(t, map[string]string{"a": "usb0"})
	m.dialErr = errors.New("unplugged")
	r := m.route()
	err := errors.Join(r.Take(t.Context(), serial("a")), r.Open(t.Context(), serial("a"), 0))
	if !errors.Is(err, m.dialErr) || !r.DialFailed() {
		t.Fatal(err, r.DialFailed())
	}
	r.Release()
	if err := r.Take(t.Context(), serial("a")); err != nil || r.DialFailed() {
		t.Error(err, r.DialFailed())
	}
}

func TestALinkWhoseDelayIsCutShortIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine(t, map[string]string{"gateway": "v4"})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		r, spec := m.route(), network("gateway")
		err := errors.Join(r.Take(ctx, spec), r.Open(ctx, spec, time.Minute))
		if !errors.Is(err, context.DeadlineExceeded) || r.DialFailed() {
			t.Error(err, r.DialFailed())
		}
		m.expect("open v4, close v4")
	})
}

func TestADeviceThatIsReplacedWhileItIsOpenedIsRefused(t *testing.T) {
	_, first := testkit.Pty(t)
	_, second := testkit.Pty(t)
	name := filepath.Join(t.TempDir(), "adapter")
	if err := os.Symlink(first, name); err != nil {
		t.Fatal(err)
	}
	replugAndDial := func(ctx context.Context, spec transport.Spec) (transport.Link, error) {
		if err := errors.Join(os.Remove(name), os.Symlink(second, name)); err != nil {
			t.Fatal(err)
		}
		return transport.Dial(ctx, spec)
	}
	r := NewTable[note](clock.System(), replugAndDial, transport.Locate).NewRoute(Hooks[note]{})
	defer r.Close()
	spec := serial(name)
	err := errors.Join(r.Take(t.Context(), spec), r.Open(t.Context(), spec, 0))
	if problem.CodeOf(err) != problem.Unreachable || !strings.Contains(err.Error(), "was replugged") {
		t.Fatal(err)
	}
	if err := r.Open(t.Context(), spec, 0); err != nil {
		t.Errorf("the second try: %v", err)
	}
}
