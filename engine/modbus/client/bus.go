// Package client is the Modbus client: one arbiter per port or socket, which paces
// requests, retries reads and never credits a reply to a request that it may not
// belong to. It knows units and registers, and nothing of what they mean.
package client

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Bus is the line that a name leads to. It finds its port each time that it is
// lent, and opens it when needed and again after a fault.
type Bus struct {
	clock clock.Clock
	ports *Ports
	// turn holds one token. Waiters are served in order, so a caller who takes a
	// turn per meter lets anyone else in between two meters.
	turn chan struct{}

	// The holder of the turn owns these.
	conn   Conn
	closed bool
	route  route

	trouble atomic.Pointer[problem.Error]

	// mu guards the counts.
	mu       sync.Mutex
	connects int64
	units    map[uint8]*unitHealth
}

// New returns a bus that has a port of its own, and opens it with dial.
func New(c clock.Clock, dial transport.Dialer) *Bus {
	byName := func(_ context.Context, s transport.Spec) []string { return []string{s.Address} }
	anywhere := func(ctx context.Context, s transport.Spec) (transport.Link, error) {
		link, err := dial(ctx, s)
		return struct{ transport.Link }{link}, err // which hides its endpoint
	}
	return NewPorts(c, anywhere, byName).NewBus()
}

// Conn is the bus while one caller holds it.
type Conn struct {
	// Spec holds for the following requests. If its line settings are changed,
	// the port is opened anew.
	Spec busurl.Spec
	// Pause is a silence that the meter at hand needs before each request.
	Pause time.Duration
	// Searching keeps silence from counting against a unit, since it may be asked
	// at the wrong speed.
	Searching bool

	bus *Bus
	// port is nil while the holder waits for its turn there.
	port  *port
	trace protocol.Tracer
	// probing is set for a unit that is thought dead. It gets no retries until
	// it shows life.
	probing bool
	// sent says that this holder has sent a request on the port.
	sent bool
	// heard is the unit that has last answered this holder, if any.
	heard *peer
	// dialFailed says that the latest try to open the link failed.
	dialFailed bool
}

// Hold lends the bus to use. Nothing comes between the requests that use makes.
func (b *Bus) Hold(ctx context.Context, spec busurl.Spec, use func(*Conn) error) (err error) {
	if err := takeTurn(ctx, b.turn); err != nil {
		return err
	}
	c := &b.conn
	*c = Conn{Spec: spec, bus: b, trace: protocol.TracerOf(ctx)}
	defer func() {
		if r := recover(); r != nil { // one meter's bug must not end the host
			if c.port != nil {
				c.port.hangUp()
			}
			err = problem.New(problem.Failed, "a bug in meterhost stopped the work on %s: %v", spec, r)
		}
		c.releasePort()
		b.turn <- struct{}{}
	}()
	if b.closed {
		return problem.New(problem.Cancelled, "%s has been closed", spec)
	}
	if err := c.takePort(ctx); err != nil {
		return err
	}
	return use(c)
}

// Close waits for the present holder and gives up the port for good.
func (b *Bus) Close() {
	<-b.turn
	b.closed = true
	if b.route.port != nil {
		b.ports.leave(b.route.port, false)
		b.route.port = nil
	}
	b.turn <- struct{}{}
}

// Trouble returns what is wrong with the line as a whole, as of its latest use, or nil.
func (b *Bus) Trouble() error {
	if trouble := b.trouble.Load(); trouble != nil {
		return trouble
	}
	return nil
}

// Connection identifies the opening of the port or socket that is in use, and is 0
// if it is closed. Behind another connection there may be another meter.
func (c *Conn) Connection() uint64 {
	if c.port == nil || c.port.link == nil {
		return 0
	}
	return c.port.connection
}

// ThoughtDead reports whether the unit at hand has been silent in earlier rounds,
// and has shown no life since.
func (c *Conn) ThoughtDead() bool { return c.probing }

// pause returns the silence that must come before a request to a unit.
func (c *Conn) pause(unit uint8) time.Duration {
	d := c.Spec.Gap
	if c.Spec.Framing != frame.TCP {
		d = max(d, c.Pause)
	}
	if c.Spec.Framing == frame.RTU && c.Spec.Medium == transport.Serial {
		d = max(d, busurl.Silence(c.Spec.Line))
	}
	if unit != c.port.lastUnit {
		d = max(d, c.Spec.UnitGap)
	}
	if c.port.others.waiting {
		d = max(d, othersReplyTime)
	}
	return d
}

func newTurn() chan struct{} {
	turn := make(chan struct{}, 1)
	turn <- struct{}{}
	return turn
}

func takeTurn(ctx context.Context, turn chan struct{}) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// A free turn is the usual case, and costs much less to take alone.
	select {
	case <-turn:
		return nil
	default:
	}
	select {
	case <-turn:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
