package client

import (
	"context"

	"meterhost/engine/modbus/frame"
)

// Doubts returns a number that changes whenever it turns out that an earlier reply
// from a unit may not have been the answer to its request.
func (c *Conn) Doubts(unit uint8) uint64 {
	if c.line == nil {
		return 0
	}
	u := c.line.units[c.unitKey(unit)]
	if u == nil {
		return 0
	}
	return u.doubts
}

// Vouch runs some reads of a unit. If it turns out that they may have got the replies to
// another master, or to earlier requests, it runs them again.
func (c *Conn) Vouch(ctx context.Context, unit uint8, reads func() error) error {
	const tries = 4
	for range tries {
		before := c.Doubts(unit)
		err := reads()
		if ctx.Err() == nil && c.lastHeard != nil && c.line != nil {
			c.proveNoLag(ctx, unit)
			c.listenForSurplusReply(ctx, unit)
			c.listenToOtherMaster(ctx, unit)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if c.Doubts(unit) == before {
			return err
		}
	}
	return c.unconfirmableError(unit)
}

// listenForSurplusReply comes after some reads. If the last of them took another master's
// reply, its own comes now. On a line with no sign of one, only the first reads wait.
func (c *Conn) listenForSurplusReply(ctx context.Context, unit uint8) {
	l := c.line
	// A Modbus TCP server passes on nothing unasked, so there is no first sign to wait for.
	isNewLine := !l.masters.listenedAtStart && c.Spec.Framing != frame.TCP
	if !isNewLine && len(c.unit(unit).foreign) == 0 {
		return
	}
	replyTime := c.Spec.Line.Time(l.in.lastReplySize) + c.longestUsualDelay(unit)
	c.listen(ctx, unit, max(l.quietFrom+replyTime, l.openedAt+firstListen), nil)
	l.masters.listenedAtStart = c.isOpen()
}

// listenToOtherMaster learns all the shapes that another master gets, once after its first sign.
// It does the same after the first copy: the replies to a master whose registers stand still
// look like copies.
func (c *Conn) listenToOtherMaster(ctx context.Context, unit uint8) {
	l := c.line
	m := &l.masters
	afterFirstSign := m.everHeard() && !m.listenedAfterSign
	afterFirstCopy := l.seen.copies && !m.listenedAfterCopy
	if !afterFirstSign && !afterFirstCopy {
		return
	}
	c.listen(ctx, unit, c.now()+masterCycle, nil)
	m.listenedAfterSign = m.everHeard() && c.isOpen()
	m.listenedAfterCopy = l.seen.copies
}
