package client

import (
	"context"
	"errors"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Knock sends a read once, and returns nil if the unit answers anything at all. It
// tells a unit that ignores some requests from one that is dead.
func (c *Conn) Knock(ctx context.Context, r frame.Request) error {
	c.dropUnansweredConnection(ctx, r.Unit)
	wasOpen := c.isOpen()
	err := c.knock(ctx, r)
	if wasOpen && problem.CodeOf(err) == problem.Unreachable {
		err = c.knock(ctx, r) // on a new connection
	}
	if !wasAnswered(err) {
		return err
	}
	c.bus.noteAnswer(r.Unit)
	return nil
}

// Wake knocks at a unit that has been silent, with the retries that it is due. It returns
// nil once the unit shows any life.
func (c *Conn) Wake(ctx context.Context, r frame.Request) error {
	err := c.Knock(ctx, r)
	for range c.Spec.Retries {
		if !Silent(err) || c.thoughtDead {
			break
		}
		c.bus.count(r.Unit, func(h *protocol.Health) { h.Retries++ })
		err = c.Knock(ctx, r)
	}
	if code := problem.CodeOf(err); code == problem.BadReply || code == problem.Checksum {
		c.thoughtDead = false
		return nil
	}
	c.bus.noteOutcome(r.Unit, err)
	return err
}

// wasAnswered reports whether an exchange brought a sound reply, be it a refusal or one in doubt.
func wasAnswered(err error) bool {
	return err == nil || problem.CodeOf(err) == problem.Exception || errors.Is(err, errDoubt)
}

func (c *Conn) knock(ctx context.Context, r frame.Request) error {
	if err := c.open(ctx); err != nil {
		return err
	}
	target := c.unit(r.Unit)
	target.mayIgnoreReads = true
	c.expectLaggingReplies(target)
	call := newCheck(r, target)
	if c.thoughtDead && errors.Is(target.fault.err, errLate) {
		return c.knockWithLongerTimeout(ctx, &call)
	}
	_, err := c.exchange(ctx, &call)
	if err == nil {
		target.failedResyncReads = nil // they may have failed only because it was away
	}
	return err
}

// knockWithLongerTimeout tells whether a unit that was late still is, or is dead.
func (c *Conn) knockWithLongerTimeout(ctx context.Context, call *callState) error {
	usual := c.Spec.Timeout
	call.target.fault = fault{}
	c.Spec.Timeout = lateTimeoutFactor * usual
	_, err := c.exchange(ctx, call)
	c.Spec.Timeout = usual

	stillLate := !c.thoughtDead && call.exchange.replyDelay > usual
	if !stillLate {
		return err
	}
	c.thoughtDead = true // it is of no more use than a dead one
	err = c.lateError(call.Unit)
	call.target.noteFault(err)
	return err
}
