package client

import (
	"context"
	"time"

	"meterhost/engine/modbus/frame"
)

// await waits for the silence that must come before a request, and accounts for
// whatever has come since the last one.
func (c *Conn) await(ctx context.Context, k *call) error {
	p, clock := c.port, c.bus.clock
	p.in.release()
	p.in.echoDue = false
	pause := c.pause(k.Unit)
	// With transaction ids, leftovers can be sorted out after the request. A write
	// still looks first, to find a dropped connection while it is safe to redial.
	if c.tagged() && k.Function.Reads() && len(p.in.buf) == 0 && len(k.peer.foreign) == 0 {
		if pause == 0 {
			return nil
		}
		return clock.Sleep(ctx, p.quietFrom+pause-clock.Elapsed())
	}
	giveUp := clock.Elapsed() + pause + c.Spec.Timeout
	for more := true; more; {
		if len(p.in.buf) > p.in.taken && p.others.trouble != nil {
			pause = max(pause, settled) // the rest of another master's frame may follow
		}
		came, err := c.fill(ctx, p.quietFrom+pause)
		if err != nil {
			return err
		}
		more = came && clock.Elapsed() < giveUp
		for frame, ok := c.next(k.Unit, !more); ok; frame, ok = c.next(k.Unit, !more) {
			c.dropStray(frame, false)
		}
		pause = c.pause(k.Unit)
	}
	p.others.waiting = false
	c.discard(k.Unit, len(p.in.buf))
	return nil
}

// listen accounts for all that comes until a time, and shows each reply to watch, if
// that is set. It ends early if the link fails or the context ends.
func (c *Conn) listen(ctx context.Context, unit uint8, until time.Duration, watch func(frame.Frame)) {
	p := c.port
	p.in.echoDue = false
	// A frame that has begun is heard to its end, but a line that never rests is not waited for.
	latest := max(until, c.bus.clock.Elapsed()) + c.Spec.Line.Time(frame.MaxFrame) + settled
	for more := p.link != nil; more; {
		for frame, ok := c.next(unit, false); ok; frame, ok = c.next(unit, false) {
			if watch != nil {
				watch(frame)
			}
			c.dropStray(frame, false)
		}
		wait := until
		if len(p.in.buf) > 0 {
			wait = max(until, p.quietFrom+settled)
		}
		came, err := c.fill(ctx, wait)
		more = came && err == nil && p.quietFrom < latest
	}
}
