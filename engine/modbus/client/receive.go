package client

import (
	"bytes"
	"context"
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// receiver holds the bytes that have come and are not yet accounted for.
type receiver struct {
	buf []byte
	// inUse counts the bytes at the front that belong to the frame found last.
	inUse int
	// lastReplySize is the length of the latest whole reply.
	lastReplySize int
	// echoDue says that the request may yet come back.
	echoDue bool
	// noise counts the bytes since the request that were part of no frame.
	noise int
	// flaw is Partial or Damaged if an unsound frame has looked like the reply, and else Noise.
	flaw frame.State
}

// release drops the frame found last.
func (r *receiver) release() {
	r.drop(r.inUse)
}

func (r *receiver) drop(n int) {
	kept := copy(r.buf, r.buf[n:])
	r.buf = r.buf[:kept]
	r.inUse = 0
}

// readBytes waits for bytes until a time, and reports whether any came.
func (c *Conn) readBytes(ctx context.Context, until time.Duration) (came bool, _ error) {
	// A link's read cannot be cancelled, so a long wait is made of short ones.
	const longestRead = 100 * time.Millisecond
	in := &c.line.in
	in.release()
	in.buf = slices.Grow(in.buf, frame.MaxFrame)
	free := in.buf[len(in.buf):cap(in.buf)]
	for {
		wait := until - c.now()
		n, err := c.bus.route.Link().Read(free, min(wait, longestRead))
		switch {
		case err != nil:
			return false, c.dropBrokenLink(err)
		case n > 0:
			in.buf = in.buf[:len(in.buf)+n]
			c.line.quietFrom = c.now()
			c.line.silentRequests = 0
			return true, ctx.Err()
		case wait <= longestRead || ctx.Err() != nil:
			return false, ctx.Err()
		}
	}
}

// dropBrokenLink closes a link that has failed, so that a USB adapter can come back
// under the same name. It returns the error for the user.
func (c *Conn) dropBrokenLink(cause error) error {
	c.hangUp()
	return problem.New(problem.Unreachable, "lost %s (%w)", c.Spec, cause).
		WithHint("check the cable, and that no other client takes the connection")
}

// finding is what the receiver has at some offset.
type finding uint8

const (
	// foundNothing means that no frame starts there.
	foundNothing finding = iota
	// foundReply means that a whole reply starts there.
	foundReply
	// foundBeginning means that an expected frame may start there, and more bytes are needed.
	foundBeginning
	// foundAndDropped means that an echo or a request was there. It is gone, with all before it.
	foundAndDropped
)

// nextReply finds the next whole reply, and drops the noise, echo and requests before it.
// The frame is valid until the receiver is used again. Unit is the one that noise counts against.
//
// Final says that no more bytes will be waited for. Until then it does not look inside what
// may be the start of an expected frame, whose data could mimic one.
func (c *Conn) nextReply(unit uint8, final bool) (_ frame.Frame, found bool) {
	in := &c.line.in
	in.release()
	for offset := 0; offset < len(in.buf); {
		what, size := c.scanAt(unit, offset, final)
		switch what {
		case foundReply:
			return c.takeReply(unit, offset, size), true
		case foundBeginning:
			return frame.Frame{}, false
		case foundAndDropped:
			offset = 0
		case foundNothing:
			offset++
		}
	}
	c.dropNoise(unit, len(in.buf)-frame.MaxFrame) // no frame can start further back
	return frame.Frame{}, false
}

// scanAt is one step of nextReply. Size is that of a whole reply.
func (c *Conn) scanAt(unit uint8, offset int, final bool) (_ finding, size int) {
	l := c.line
	rest := l.in.buf[offset:]
	if l.in.echoDue && bytes.HasPrefix(rest, l.out) {
		c.dropEcho(unit, offset)
		return foundAndDropped, 0
	}
	mayBeginEcho := l.in.echoDue && bytes.HasPrefix(l.out, rest)
	if mayBeginEcho && (!final || c.echo() == echoOn) {
		return foundBeginning, 0
	}

	parsed, size, state := c.Spec.Framing.Parse(rest, frame.Replies)
	expected := state == frame.Partial && !final && c.beginsExpectedReply(parsed)
	mayBeRequest := !expected && (state != frame.Whole || hasHalfRegister(parsed))
	if mayBeRequest {
		if request, size, found := c.parseRequest(rest); found {
			c.dropRequest(unit, offset, size, request)
			return foundAndDropped, 0
		}
	}
	if state == frame.Whole {
		return foundReply, size
	}
	looksLikeReply := state != frame.Noise && c.hasRequestIDs(unit, parsed) && parsed.Function() == l.lastFunction
	if looksLikeReply {
		l.in.flaw = max(l.in.flaw, state)
	}
	if expected {
		return foundBeginning, 0
	}
	return foundNothing, 0
}

// takeReply returns the whole reply that starts at an offset.
func (c *Conn) takeReply(unit uint8, offset, size int) frame.Frame {
	in := &c.line.in
	if offset == 0 && in.flaw == frame.Partial {
		in.flaw = frame.Noise // what looked cut short has come whole
	}
	c.dropNoise(unit, offset)
	parsed, _, _ := c.Spec.Framing.Parse(in.buf, frame.Replies) // the bytes have moved
	in.inUse = size
	in.lastReplySize = size
	c.line.masters.replyDue = false
	return parsed
}

// beginsExpectedReply reports whether a partial frame starts like a reply that is owed, to us
// or to another master.
func (c *Conn) beginsExpectedReply(f frame.Frame) bool {
	from := c.line.units[c.unitKey(f.Unit)]
	if from == nil || len(f.PDU) < shapeBytes {
		return false
	}
	reply := replyShape(f)
	if reply.isRefusal() {
		return false
	}
	return from.outstanding.owes(reply, 0, from.outstanding.latest) || c.isForeign(from, reply)
}

// hasHalfRegister reports whether a reply has an odd number of bytes of registers. A request
// to read an address from 0x0300 to 0x03FF looks like such a reply.
func hasHalfRegister(f frame.Frame) bool {
	return frame.Function(f.PDU[0]).ReadsRegisters() && f.PDU[1]%2 == 1
}

// parseRequest returns the sound request that some bytes start with, if they do. A Modbus TCP
// server passes none on.
func (c *Conn) parseRequest(data []byte) (_ frame.Request, size int, found bool) {
	if c.Spec.Framing == frame.TCP {
		return frame.Request{}, 0, false
	}
	parsed, size, state := c.Spec.Framing.Parse(data, frame.Requests)
	if state != frame.Whole {
		return frame.Request{}, 0, false
	}
	request, err := parsed.Request()
	return request, size, err == nil
}

// dropRequest accounts for a request that has come in: a late echo, or another master's.
func (c *Conn) dropRequest(unit uint8, offset, size int, request frame.Request) {
	in := &c.line.in
	isLatest := bytes.Equal(in.buf[offset:offset+size], c.line.out)
	meaning := "echo of an earlier request"
	if !isLatest && !c.unit(request.Unit).outstanding.has(request) {
		meaning = "another master's request: " + request.String()
		c.noteForeignRequest(request)
	}
	if offset == 0 {
		in.flaw = frame.Noise // its first bytes may have looked like a damaged reply
	}
	c.dropNoise(unit, offset)
	c.dropBytes(request.Unit, size, meaning)
}

func (c *Conn) dropEcho(unit uint8, offset int) {
	c.dropNoise(unit, offset)
	c.dropBytes(unit, len(c.line.out), "echo of the request")
	c.line.in.echoDue = false
	c.line.echo = echoOn
}

// dropNoise drops the first n bytes, if n is above 0, and counts them against a unit.
func (c *Conn) dropNoise(unit uint8, n int) {
	if n <= 0 {
		return
	}
	c.dropBytes(unit, n, "no sound frame")
	c.bus.count(unit, func(h *protocol.Health) { h.Noise += int64(n) })
	c.line.in.noise += n
}

// dropBytes drops the first n bytes, and says in the trace what they were.
func (c *Conn) dropBytes(unit uint8, n int, meaning string) {
	c.traceReceived(unit, c.line.in.buf[:n], meaning)
	c.line.in.drop(n)
}
