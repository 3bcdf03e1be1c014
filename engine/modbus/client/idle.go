package client

import (
	"context"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// pauseBefore returns the silence that must come before a request to a unit.
func (c *Conn) pauseBefore(unit uint8) time.Duration {
	pause := c.Spec.Gap
	if c.Spec.Framing != frame.TCP {
		pause = max(pause, c.Pause)
	}
	if c.Spec.Framing == frame.RTU && c.Spec.Medium == transport.Serial {
		pause = max(pause, busurl.Silence(c.Spec.Line))
	}
	if unit != c.line.lastUnit {
		pause = max(pause, c.Spec.UnitGap)
	}
	if c.line.masters.replyDue {
		pause = max(pause, masterReplyTime)
	}
	return pause
}

// awaitSilence waits for the silence that must come before a request, and accounts for
// whatever has come since the last one.
func (c *Conn) awaitSilence(ctx context.Context, call *callState) error {
	l := c.line
	l.in.release()
	l.in.echoDue = false
	pause := c.pauseBefore(call.Unit)

	// With transaction ids, leftovers can be sorted out after the request. A write
	// still looks first, to find a dropped connection while it is safe to redial.
	nothingExpected := len(l.in.buf) == 0 && len(call.target.foreign) == 0
	if !c.hasTransactionIDs() || !call.Function.Reads() || !nothingExpected {
		return c.drainUntilSilent(ctx, call.Unit, pause)
	}
	if pause == 0 {
		return nil
	}
	return c.bus.clock.Sleep(ctx, l.quietFrom+pause-c.now())
}

// drainUntilSilent drops what comes until the line has been silent for a pause. On a line
// that never is, it gives up after one time-out more.
func (c *Conn) drainUntilSilent(ctx context.Context, unit uint8, pause time.Duration) error {
	l := c.line
	deadline := c.now() + pause + c.Spec.Timeout
	for {
		if len(l.in.buf) > l.in.inUse && l.masters.everHeard() {
			pause = max(pause, settleTime) // the rest of another master's frame may follow
		}
		came, err := c.readBytes(ctx, l.quietFrom+pause)
		if err != nil {
			return err
		}
		final := !came || c.now() >= deadline
		c.dropReplies(unit, final, nil)
		if final {
			break
		}
		pause = c.pauseBefore(unit) // another master's request makes it longer
	}
	l.masters.replyDue = false
	c.dropNoise(unit, len(l.in.buf))
	return nil
}

// listen accounts for all that comes until a time, and shows each reply to watch, if
// that is set. It ends early if the link fails or the context ends.
func (c *Conn) listen(ctx context.Context, unit uint8, until time.Duration, watch func(frame.Frame)) {
	l := c.line
	l.in.echoDue = false
	if !c.isOpen() {
		return
	}
	// A frame that has begun is heard to its end, but a line that never rests is not waited for.
	deadline := max(until, c.now()) + c.Spec.Line.Time(frame.MaxFrame) + settleTime
	for {
		c.dropReplies(unit, false, watch)
		wait := until
		if len(l.in.buf) > 0 {
			wait = max(until, l.quietFrom+settleTime)
		}
		came, err := c.readBytes(ctx, wait)
		if !came || err != nil || l.quietFrom >= deadline {
			return
		}
	}
}

// dropReplies accounts for the replies that have come while no request is in flight.
func (c *Conn) dropReplies(unit uint8, final bool, watch func(frame.Frame)) {
	for {
		f, found := c.nextReply(unit, final)
		if !found {
			return
		}
		if watch != nil {
			watch(f)
		}
		c.dropStray(f, false)
	}
}
