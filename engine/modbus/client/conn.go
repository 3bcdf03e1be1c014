package client

import (
	"context"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
)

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
	// line is nil while the holder has no turn at a port.
	line   *line
	tracer protocol.Tracer
	// thoughtDead says that the unit at hand gets no retries until it shows life.
	thoughtDead bool
	// lastAsked is the unit that this holder has last sent a request to at its present port, if any.
	lastAsked *unitState
	// lastHeard is the unit that has last answered this holder, if any.
	lastHeard *unitState
}

// Do sends a request and returns the data of its reply, which is valid until the
// next request. A read is retried. A write is repeated only if it is sure that
// the meter did not act on it. A write to unit 0 in RTU or ASCII is a broadcast.
func (c *Conn) Do(ctx context.Context, r frame.Request) ([]byte, error) {
	return c.do(ctx, &callState{Request: r})
}

// Probe is Do for a read of registers that do not change. Any reply to the same
// request will do, however late, so a unit that was away needs no resync.
func (c *Conn) Probe(ctx context.Context, r frame.Request) ([]byte, error) {
	return c.do(ctx, &callState{Request: r, anyAge: r.Function.Reads()})
}

// ReadValues is Do for a read of registers that hold the same as part of a longer
// read. Beside another master, that is how values which keep changing are confirmed.
func (c *Conn) ReadValues(ctx context.Context, r frame.Request) ([]byte, error) {
	return c.do(ctx, &callState{Request: r, mayLengthen: true})
}

func (c *Conn) do(ctx context.Context, call *callState) ([]byte, error) {
	if err := call.Check(); err != nil {
		return nil, err
	}
	data, err := c.retry(ctx, call)
	if err != nil || !call.needsConfirming {
		return data, err
	}
	return c.confirm(ctx, call, data)
}

// Connection identifies the opening of the port or socket that is in use, and is 0
// if it is closed. Behind another connection there may be another meter.
func (c *Conn) Connection() uint64 { return c.bus.route.Connection() }

// ThoughtDead reports whether the unit at hand has been silent in earlier rounds,
// and has shown no life since.
func (c *Conn) ThoughtDead() bool { return c.thoughtDead }

// open makes sure of a link with the right line settings. It may move to another port.
func (c *Conn) open(ctx context.Context) error {
	if c.Spec.Medium == transport.Network && c.isOpen() {
		return nil // a socket has no line settings to compare, so the usual case makes no transport.Spec
	}
	err := c.bus.route.Open(ctx, c.Spec.Port(), c.Spec.ConnectDelay)
	c.line = c.bus.route.State()
	return err
}

func (c *Conn) isOpen() bool { return c.bus.route.Link() != nil }

func (c *Conn) hangUp() { c.bus.route.HangUp() }

// now returns the time on the scale that all times in this package have, which never steps.
func (c *Conn) now() time.Duration { return c.bus.clock.Elapsed() }
