package client

import (
	"bytes"
	"context"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// A reply that may be another master's is confirmed in the first of three ways that works:
//
//  1. A cross-check: the same registers come in replies of other lengths.
//  2. An undisturbed read: that master's requests can be seen, and it has asked nothing.
//  3. A steady read: the same reply comes several times in a row, and that master never gets it.

const (
	// confirmTries is how often each way is tried.
	confirmTries = 4
	// undisturbedTries is how many undisturbed reads are tried before each steady one.
	undisturbedTries = 3
	// steadyReplies is how many replies in a row a steady read needs.
	steadyReplies = 3
)

// confirm returns the registers of a read whose reply, data, may be another master's.
// It trusts a cross-check that agrees, or a longer read alone where the caller allows that.
func (c *Conn) confirm(ctx context.Context, call *callState, data []byte) ([]byte, error) {
	for range confirmTries {
		data = slices.Clone(data) // the next request reuses its buffer
		checked, inOneReply, err := c.readCrossCheck(ctx, call.Request)
		if err != nil {
			return nil, err
		}
		if checked == nil {
			break
		}
		if bytes.Equal(checked, data) {
			return data, nil
		}
		// Some meters give zeros for a read that they dislike.
		if inOneReply && call.mayLengthen && !allZero(checked) {
			return checked, nil
		}
		data, err = c.retry(ctx, call)
		if err != nil {
			return nil, err
		}
	}
	return c.confirmByRepeating(ctx, call.Request)
}

func allZero(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 })
}

// confirmByRepeating is for a read that no cross-check confirms.
func (c *Conn) confirmByRepeating(ctx context.Context, r frame.Request) ([]byte, error) {
	for range confirmTries {
		data, err := c.readUndisturbed(ctx, r)
		if data != nil || err != nil {
			return data, err
		}
		data, err = c.readSteady(ctx, r)
		if err != nil {
			return nil, err
		}
		if data == nil {
			continue
		}
		if mayBeForeign := c.listenForData(ctx, r, data); !mayBeForeign {
			return data, nil
		}
	}
	delete(c.unit(r.Unit).crossChecks, keyOf(r)) // next time, all are tried again
	return nil, c.unconfirmableError(r.Unit)
}

// readUndisturbed is for another master whose requests can be seen. If it has asked nothing
// from before a resync until the reply, the reply is ours. Otherwise the data is nil.
func (c *Conn) readUndisturbed(ctx context.Context, r frame.Request) ([]byte, error) {
	for range undisturbedTries {
		target := c.unit(r.Unit)
		if !target.foreign.allRequestsSeen(shapeOf(r), c.line.margin()) {
			break
		}
		target.outstanding.assume(c.bus, shapeOf(r), c.line.quietFrom) // so that there is a resync
		before := c.bus.UnitHealth(r.Unit)
		data, err := c.retry(ctx, &callState{Request: r, alwaysResync: true})
		if err != nil {
			return nil, err
		}
		after := c.bus.UnitHealth(r.Unit)
		// Noise may be a damaged request, and a time-out a collision with one.
		disturbed := after.ForeignRequests > before.ForeignRequests ||
			after.Noise > before.Noise ||
			after.Timeouts > before.Timeouts
		if !disturbed {
			return data, nil
		}
	}
	return nil, nil
}

// readSteady asks several times between two resyncs. The data is nil if the replies
// differ, if one is slow, or if so many like them came besides that those may be ours.
func (c *Conn) readSteady(ctx context.Context, r frame.Request) ([]byte, error) {
	call := &callState{Request: r, alwaysResync: true}
	var first []byte
	var surplusBefore int64
	for i := range steadyReplies {
		data, err := c.retry(ctx, call)
		if err != nil {
			return nil, err
		}
		if call.exchange.replyDelay > c.longestUsualDelay(r.Unit) {
			return nil, nil
		}
		if i == 0 {
			first = slices.Clone(data)
			surplusBefore = c.bus.UnitHealth(r.Unit).SurplusReplies
		}
		if !bytes.Equal(data, first) {
			return nil, nil
		}
	}
	if err := c.reopenSamePort(ctx, call); err != nil {
		return nil, err
	}
	err := c.resync(ctx, &callState{Request: r, target: call.target})
	surplus := c.bus.UnitHealth(r.Unit).SurplusReplies - surplusBefore
	if err != nil || surplus >= steadyReplies-1 {
		return nil, ctx.Err()
	}
	return first, nil
}

// longestUsualDelay is how long a unit may take to begin a reply that counts as prompt.
func (c *Conn) longestUsualDelay(unit uint8) time.Duration {
	return 2*c.bus.healthOf(unit).replyDelay + settleTime
}

// listenForData listens for one cycle of the other master. It returns true if that master gets
// this data for such a read, or if the listening was cut short.
func (c *Conn) listenForData(ctx context.Context, r frame.Request, data []byte) (mayBeForeign bool) {
	heard := false
	c.listen(ctx, r.Unit, c.now()+masterCycle, func(f frame.Frame) {
		theirs, fits := f.Answers(r)
		if fits && bytes.Equal(theirs, data) {
			heard = true
		}
	})
	return heard || !c.isOpen() || ctx.Err() != nil
}
