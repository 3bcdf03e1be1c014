package client

import (
	"context"
	"errors"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// call is one request, through all its attempts.
type call struct {
	frame.Request
	peer *peer
	// anyAge accepts a late reply to an earlier copy of this very request.
	anyAge bool
	// mayLengthen says that the registers hold the same in a longer read.
	mayLengthen bool
	// proof says that it is made only to see a reply come, and its data is not used.
	proof bool
	// steady asks for a resync first even beside another master.
	steady bool
	// compared says that its data counts only if it agrees with another reply, so a copy does no harm.
	compared bool
	// once forbids retries, and keeps a silence from counting against the unit.
	once bool

	// since is the number of the last request that was not part of this call.
	since uint64
	// cleared says that nothing owed from before could pass for this call's data.
	cleared bool
	// strict asks the same of its exceptions, which all have one length.
	strict bool
	// doubted is a reply that was not taken, since it was the same as the one before it.
	// Standing says that the one before was to the same read.
	doubted  string
	standing bool
	// askedAgain says that the request is being repeated at once, to see if that reply was true.
	askedAgain bool
	// shared says that its reply may be another master's.
	shared bool
	// sent says that the meter may have acted on it.
	sent   bool
	sentAt time.Duration
	// delay is how long the unit took to answer, without the frames' own time on the line.
	delay time.Duration
	wait
}

// errDoubt is a reply that may be another request's. It says that the unit is
// alive, so clearing the doubt and asking again does not count as a retry.
var errDoubt = errors.New("a reply in doubt")

// Do sends a request and returns the data of its reply, which is valid until the
// next request. A read is retried. A write is repeated only if it is sure that
// the meter did not act on it. A write to unit 0 in RTU or ASCII is a broadcast.
func (c *Conn) Do(ctx context.Context, r frame.Request) ([]byte, error) {
	return c.do(ctx, &call{Request: r})
}

// Probe is Do for a read of registers that do not change. Any reply to the same
// request will do, however late, so a unit that was away needs no resync.
func (c *Conn) Probe(ctx context.Context, r frame.Request) ([]byte, error) {
	return c.do(ctx, &call{Request: r, anyAge: r.Function.Reads()})
}

// ReadValues is Do for a read of registers that hold the same as part of a longer
// read. Beside another master, that is how values which keep changing are confirmed.
func (c *Conn) ReadValues(ctx context.Context, r frame.Request) ([]byte, error) {
	return c.do(ctx, &call{Request: r, mayLengthen: true})
}

// Knock sends a read once, and returns nil if the unit answers anything at all. It
// tells a unit that ignores some requests from one that is dead.
func (c *Conn) Knock(ctx context.Context, r frame.Request) error {
	c.dropUnansweredConnection(ctx, r.Unit)
	stale := c.Connection() != 0
	err := c.knock(ctx, r)
	if stale && problem.CodeOf(err) == problem.Unreachable {
		err = c.knock(ctx, r)
	}
	if problem.CodeOf(err) == problem.Exception || errors.Is(err, errDoubt) {
		err = nil
	}
	if err == nil {
		c.bus.note(r.Unit, nil)
	}
	return err
}

// Wake knocks at a unit that has been silent, with the retries that it is due. It returns
// nil once the unit shows any life.
func (c *Conn) Wake(ctx context.Context, r frame.Request) error {
	err := c.Knock(ctx, r)
	for retries := 0; Silent(err) && !c.probing && retries < c.Spec.Retries; retries++ {
		c.bus.count(r.Unit, func(h *protocol.Health) { h.Retries++ })
		err = c.Knock(ctx, r)
	}
	if code := problem.CodeOf(err); code == problem.BadReply || code == problem.Checksum {
		c.probing = false
		return nil
	}
	c.bus.note(r.Unit, err)
	return err
}

func (c *Conn) knock(ctx context.Context, r frame.Request) error {
	if err := c.open(ctx); err != nil {
		return err
	}
	k := &call{Request: r, peer: c.peer(r.Unit), proof: true}
	c.expectLag(k)
	k.since = k.peer.outstanding.sent
	k.peer.knocked = true
	if c.probing && errors.Is(k.peer.fault.err, errLate) {
		return c.knockPatiently(ctx, k)
	}
	_, err := c.exchange(ctx, k)
	if err == nil {
		k.peer.failedReads = nil // they may have failed only because it was away
	}
	return err
}

// knockPatiently waits longer for a unit that was late, to tell whether it still is, or is dead.
func (c *Conn) knockPatiently(ctx context.Context, k *call) error {
	usual := c.Spec.Timeout
	c.Spec.Timeout = 3 * usual
	k.peer.fault = fault{}
	_, err := c.exchange(ctx, k)
	c.Spec.Timeout = usual
	if c.probing || k.delay <= usual {
		return err
	}
	c.probing = true
	k.peer.noteFault(c.lateError(k.Unit))
	return k.peer.fault.err
}

// Silent reports whether an error says that a unit sent nothing, be it to this client
// or to a gateway.
func Silent(err error) bool {
	return problem.CodeOf(err) == problem.Timeout && !errors.Is(err, errLate) || errors.Is(err, frame.GatewayTarget)
}

// Unanswered is Silent, but only if the request itself was sent. A resync before it may
// have met the silence.
func Unanswered(err error) bool {
	_, unsent := errors.AsType[resyncError](err)
	return Silent(err) && !unsent
}

func (c *Conn) do(ctx context.Context, k *call) ([]byte, error) {
	if err := k.Check(); err != nil {
		return nil, err
	}
	data, err := c.retry(ctx, k)
	if err != nil || !k.shared {
		return data, err
	}
	return c.confirm(ctx, k, data)
}

// dropUnansweredConnection closes a Modbus TCP connection on which a reply is overdue.
// With no checksum, that reply could fill up a cut one unnoticed.
func (c *Conn) dropUnansweredConnection(ctx context.Context, unit uint8) {
	if c.Connection() != 0 && c.port.awaiting && c.Spec.Framing == frame.TCP {
		c.listen(ctx, unit, 0, nil) // if it has come by now, it shows that the unit is only slow
		c.port.hangUp()
	}
}

// retry makes the attempts of a call.
func (c *Conn) retry(ctx context.Context, k *call) ([]byte, error) {
	const maxDoubts = 3
	c.dropUnansweredConnection(ctx, k.Unit)
	retries, doubts := 0, 0
	redialled := false
	for {
		stale := c.Connection() != 0 && !redialled
		data, err := c.attempt(ctx, k)
		if err == nil {
			c.bus.note(k.Unit, nil)
			return data, nil
		}
		code := problem.CodeOf(err)
		written := k.sent && !k.Function.Reads()
		switch {
		case ctx.Err() != nil && written:
			return nil, unconfirmed(k, ctx.Err())
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case code == problem.Exception && !mayPass(k, err):
			c.bus.note(k.Unit, nil)
			return nil, err
		case written:
			err = unconfirmed(k, err)
		case errors.Is(err, errDoubt) && doubts < maxDoubts:
			doubts++
			continue
		case code == problem.Unreachable && stale:
			redialled = true // the peer dropped an idle connection, or the adapter was replugged
			continue
		case retries < c.Spec.Retries && !k.once && !c.probing && code != problem.Invalid:
			retries++
			c.bus.count(k.Unit, func(h *protocol.Health) { h.Retries++ })
			if err := c.rest(ctx, code); err != nil {
				return nil, err
			}
			continue
		}
		if !c.Searching && !k.once {
			c.bus.note(k.Unit, err)
		}
		return nil, err
	}
}

// mayPass reports whether an exception is worth asking again.
func mayPass(k *call, exception error) bool {
	return errors.Is(exception, frame.Busy) || errors.Is(exception, frame.DeviceFailure) && k.Function.Reads()
}

// rest gives a fault that showed at once the time to pass.
func (c *Conn) rest(ctx context.Context, code problem.Code) error {
	switch code {
	case problem.Unreachable:
		return c.bus.clock.Sleep(ctx, c.Spec.Timeout)
	case problem.Exception:
		return c.bus.clock.Sleep(ctx, c.Spec.Timeout/4)
	}
	return nil
}

func (c *Conn) attempt(ctx context.Context, k *call) ([]byte, error) {
	if err := c.open(ctx); err != nil {
		return nil, err
	}
	if to := c.peer(k.Unit); k.peer != to { // this is the first attempt, or the name has moved to another port
		k.peer = to
		k.cleared = false
		c.expectLag(k)
	}
	if k.Unit == 0 && !k.Function.Reads() && c.Spec.Framing != frame.TCP {
		return nil, c.broadcast(ctx, k)
	}
	if k.Function.Mirrored() {
		if err := c.learnEcho(ctx, k); err != nil {
			return nil, err
		}
	}
	if k.cleared {
		return c.exchange(ctx, k)
	}
	// A reply that will be confirmed anyway needs no resync, though a refusal does.
	if k.strict || k.steady || !c.isShared(k.peer, k.Request) {
		if err := c.resync(ctx, k); err != nil {
			return nil, resyncError{err}
		}
		k.cleared = true
	}
	k.since = k.peer.outstanding.sent
	return c.exchange(ctx, k)
}

func (c *Conn) broadcast(ctx context.Context, k *call) error {
	if err := c.send(ctx, k); err != nil {
		return err
	}
	return c.bus.clock.Sleep(ctx, c.Spec.Line.Time(len(c.port.out))+c.Spec.Turnaround)
}

func unconfirmed(k *call, cause error) error {
	return problem.New(problem.Unconfirmed, "%s was sent once and not confirmed (%s)", k.Request, problem.From(cause).Message).
		WithHint("the meter may have acted on it, so read the value back before you repeat it")
}
