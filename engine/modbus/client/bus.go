package client

import (
	"context"
	"sync"
	"sync/atomic"

	"meterhost/engine/buses/ports"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Ports has one entry for each serial port or socket, whichever names lead to it.
type Ports struct {
	clock clock.Clock
	table *ports.Table[line]
	// versions counts up, so that a version from one port never equals one from another.
	versions atomic.Uint64
}

// NewPorts returns a set of ports, of which none is open.
func NewPorts(c clock.Clock, dial transport.Dialer, locate transport.Locator) *Ports {
	return &Ports{clock: c, table: ports.NewTable[line](c, dial, locate)}
}

// Bus is the line that a name leads to. It finds its port each time that it is
// lent, and opens it when needed and again after a fault.
type Bus struct {
	clock clock.Clock
	ports *Ports

	// Whoever has the turn owns conn, closed, route and memory.
	turn   ports.Turn
	conn   Conn
	closed bool
	route  *ports.Route[line]
	memory lineMemory

	trouble atomic.Pointer[problem.Error]

	// healthMu guards connects and health.
	healthMu sync.Mutex
	connects int64
	health   map[uint8]*unitHealth
}

// NewBus returns a bus that takes turns with the others that lead to its port.
func (ps *Ports) NewBus() *Bus {
	b := &Bus{clock: ps.clock, ports: ps, turn: ports.NewTurn(), health: map[uint8]*unitHealth{}}
	b.route = ps.table.NewRoute(ports.Hooks[line]{
		Moved:     b.conn.restoreMemory,
		Opened:    b.linkOpened,
		Releasing: b.releasingPort,
	})
	return b
}

// New returns a bus that has a port of its own, and opens it with dial.
func New(c clock.Clock, dial transport.Dialer) *Bus {
	locateByName := func(_ context.Context, s transport.Spec) []string { return []string{s.Address} }
	// The link's real endpoint would not match the name, and so would look like a replug.
	dialHidingEndpoint := func(ctx context.Context, s transport.Spec) (transport.Link, error) {
		link, err := dial(ctx, s)
		return struct{ transport.Link }{link}, err
	}
	return NewPorts(c, dialHidingEndpoint, locateByName).NewBus()
}

// Hold lends the bus to use. Nothing comes between the requests that use makes. Callers are
// served in order, so one who holds the bus for each meter lets others in between two meters.
func (b *Bus) Hold(ctx context.Context, spec busurl.Spec, use func(*Conn) error) (err error) {
	if err := b.turn.Take(ctx); err != nil {
		return err
	}
	defer func() {
		if r := recover(); r != nil { // one meter's bug must not end the host
			b.route.HangUp()
			err = problem.New(problem.Failed, "a bug in meterhost stopped the work on %s: %v", spec, r)
		}
		b.route.Release()
		b.turn.Release()
	}()
	if b.closed {
		return problem.New(problem.Cancelled, "%s has been closed", spec)
	}
	b.conn = Conn{Spec: spec, bus: b, tracer: protocol.TracerOf(ctx)}
	if err := b.route.Take(ctx, spec.Port()); err != nil {
		return err
	}
	b.conn.line = b.route.State()
	return use(&b.conn)
}

// Close waits for the present holder and gives up the port for good.
func (b *Bus) Close() {
	b.turn.MustTake()
	defer b.turn.Release()
	b.closed = true
	b.route.Close()
}

// Trouble returns what is wrong with the line as a whole, as of its latest use, or nil.
func (b *Bus) Trouble() error {
	if trouble := b.trouble.Load(); trouble != nil {
		return trouble
	}
	return nil
}

func (b *Bus) linkOpened(l *line) {
	l.startConnection(b.clock.Elapsed())
	b.healthMu.Lock()
	defer b.healthMu.Unlock()
	b.connects++
}

func (b *Bus) releasingPort(l *line) {
	b.conn.saveMemory(l)
	b.conn.line = nil
	b.conn.lastAsked = nil
	if trouble := l.trouble(); trouble != b.trouble.Load() { // a load is cheaper than a store
		b.trouble.Store(trouble)
	}
}

// newVersion returns a number that it has not returned before, and never 0.
func (b *Bus) newVersion() uint64 { return b.ports.versions.Add(1) }
