package client

import (
	"context"
	"errors"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// maxDoubts is how often a call asks again after a reply in doubt, besides its retries.
const maxDoubts = 3

// retry makes the attempts of a call.
func (c *Conn) retry(ctx context.Context, call *callState) ([]byte, error) {
	c.dropUnansweredConnection(ctx, call.Unit)
	var retries, doubts int
	redialled := false
	for {
		wasOpen := c.isOpen()
		data, err := c.attempt(ctx, call)
		if err == nil {
			c.bus.noteAnswer(call.Unit)
			return data, nil
		}
		code := problem.CodeOf(err)
		mayHaveWritten := call.mayHaveActed && !call.Function.Reads()
		switch {
		case ctx.Err() != nil && mayHaveWritten:
			return nil, unconfirmedWriteError(call, ctx.Err())
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case code == problem.Exception && !isTransient(call, err):
			c.bus.noteAnswer(call.Unit)
			return nil, err
		case mayHaveWritten:
			return nil, unconfirmedWriteError(call, err)
		case errors.Is(err, errDoubt) && doubts < maxDoubts:
			doubts++
		case code == problem.Unreachable && wasOpen && !redialled:
			redialled = true // the other end dropped an idle connection, or the adapter was replugged
		case retries < c.retriesFor(call) && code != problem.Invalid:
			retries++
			if err := c.prepareRetry(ctx, call.Unit, code); err != nil {
				return nil, err
			}
		default:
			if !c.Searching && !call.once {
				c.bus.noteOutcome(call.Unit, err)
			}
			return nil, err
		}
	}
}

func (c *Conn) retriesFor(call *callState) int {
	if call.once || c.thoughtDead {
		return 0
	}
	return c.Spec.Retries
}

// isTransient reports whether an exception is worth asking again.
func isTransient(call *callState, exception error) bool {
	if errors.Is(exception, frame.DeviceFailure) {
		return call.Function.Reads() // a write may have been done in part
	}
	return errors.Is(exception, frame.Busy)
}

// prepareRetry counts a retry, and gives a fault that showed at once the time to pass.
func (c *Conn) prepareRetry(ctx context.Context, unit uint8, fault problem.Code) error {
	c.bus.count(unit, func(h *protocol.Health) { h.Retries++ })
	switch fault {
	case problem.Unreachable:
		return c.bus.clock.Sleep(ctx, c.Spec.Timeout)
	case problem.Exception:
		return c.bus.clock.Sleep(ctx, c.Spec.Timeout/4)
	}
	return nil
}

// dropUnansweredConnection closes a Modbus TCP connection on which a reply is overdue.
// With no checksum, that reply could fill up a cut one unnoticed.
func (c *Conn) dropUnansweredConnection(ctx context.Context, unit uint8) {
	if c.isOpen() && c.line.awaitingReply && c.Spec.Framing == frame.TCP {
		c.listen(ctx, unit, 0, nil) // if it has come by now, it shows that the unit is only slow
		c.hangUp()
	}
}

// attempt sends the request once, after whatever must come before it.
func (c *Conn) attempt(ctx context.Context, call *callState) ([]byte, error) {
	if err := c.open(ctx); err != nil {
		return nil, err
	}
	target := c.unit(call.Unit)
	if call.target != target { // this is the first attempt, or the name has moved to another port
		call.target = target
		call.resynced = false
		c.expectLaggingReplies(target)
	}
	isBroadcast := call.Unit == 0 && !call.Function.Reads() && c.Spec.Framing != frame.TCP
	if isBroadcast {
		return nil, c.broadcast(ctx, call)
	}
	if call.Function.Mirrored() {
		if err := c.learnEcho(ctx, call); err != nil {
			return nil, err
		}
	}
	if call.resynced {
		return c.exchange(ctx, call)
	}
	// A reply that will be confirmed anyway needs no resync, though a refusal does.
	willBeConfirmed := c.resemblesForeign(target, call.Request)
	if !willBeConfirmed || call.refusalInDoubt || call.alwaysResync {
		if err := c.resync(ctx, call); err != nil {
			return nil, resyncError{err}
		}
		call.resynced = true
	}
	call.lastBefore = target.outstanding.latest
	return c.exchange(ctx, call)
}

func (c *Conn) broadcast(ctx context.Context, call *callState) error {
	if err := c.send(ctx, call); err != nil {
		return err
	}
	return c.bus.clock.Sleep(ctx, c.Spec.Line.Time(len(c.line.out))+c.Spec.Turnaround)
}

func unconfirmedWriteError(call *callState, cause error) error {
	why := problem.From(cause).Message
	return problem.New(problem.Unconfirmed, "%s was sent once and not confirmed (%s)", call.Request, why).
		WithHint("the meter may have acted on it, so read the value back before you repeat it")
}
