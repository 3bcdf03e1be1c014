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
	// taken counts the bytes at the front that the last frame found still uses.
	taken int
	// lastFrame is the length of the latest whole reply.
	lastFrame int
	// echoDue says that the request may yet come back.
	echoDue bool
	// stray counts the bytes of noise since the request.
	stray int
	// flaw is the state of the last unsound frame that looked like the reply.
	flaw frame.State
}

func (r *receiver) release() {
	r.buf = r.buf[:copy(r.buf, r.buf[r.taken:])]
	r.taken = 0
}

// fill waits for bytes until a time, and reports whether any came.
func (c *Conn) fill(ctx context.Context, until time.Duration) (bool, error) {
	const cancelCheck = 100 * time.Millisecond
	p, in := c.port, &c.port.in
	in.release()
	in.buf = slices.Grow(in.buf, frame.MaxFrame)
	for {
		wait := until - c.bus.clock.Elapsed()
		n, err := p.link.Read(in.buf[len(in.buf):cap(in.buf)], min(wait, cancelCheck))
		switch {
		case err != nil:
			return false, c.broken(err)
		case n > 0:
			in.buf = in.buf[:len(in.buf)+n]
			p.quietFrom = c.bus.clock.Elapsed()
			p.unanswered = 0
			return true, ctx.Err()
		case wait <= cancelCheck || ctx.Err() != nil:
			return false, ctx.Err()
		}
	}
}

// broken closes a link that has failed, so that a USB adapter can come back
// under the same name.
func (c *Conn) broken(err error) error {
	c.port.hangUp()
	return problem.New(problem.Unreachable, "lost %s (%w)", c.Spec, err).
		WithHint("check the cable, and that no other client takes the connection")
}

// next finds the next whole reply, passing over noise, the echo and other masters'
// requests. The frame is valid until the receiver is used again. Unless final is set,
// it does not look inside what may be the start of an awaited frame, whose data could
// mimic one.
func (c *Conn) next(unit uint8, final bool) (frame.Frame, bool) {
	p, in := c.port, &c.port.in
	in.release()
	for i := 0; i < len(in.buf); i++ {
		rest := in.buf[i:]
		if in.echoDue && bytes.HasPrefix(rest, p.out) {
			c.passOver(unit, i, len(p.out), "echo of the request")
			in.echoDue = false
			p.echo = echoOn
			i = -1
			continue
		}
		if in.echoDue && bytes.HasPrefix(p.out, rest) && (!final || c.echoes() == echoOn) {
			return frame.Frame{}, false
		}
		parsed, size, state := c.Spec.Framing.Parse(rest, frame.Replies)
		awaited := state == frame.Partial && !final && c.awaited(parsed)
		if !awaited && (state != frame.Whole || oddRegisters(parsed)) && c.passOverRequest(unit, i) {
			i = -1
			continue
		}
		if state == frame.Whole {
			return c.take(unit, i, size), true
		}
		if state != frame.Noise && c.addressed(unit, parsed) && parsed.Function() == p.lastFunction {
			in.flaw = max(in.flaw, state)
		}
		if awaited {
			return frame.Frame{}, false
		}
	}
	c.discard(unit, len(in.buf)-frame.MaxFrame)
	return frame.Frame{}, false
}

// take returns the whole reply that starts at an offset.
func (c *Conn) take(unit uint8, offset, size int) frame.Frame {
	in := &c.port.in
	if offset == 0 && in.flaw == frame.Partial {
		in.flaw = frame.Noise // what looked cut short has come whole
	}
	c.discard(unit, offset)
	parsed, _, _ := c.Spec.Framing.Parse(in.buf, frame.Replies) // the bytes have moved
	in.taken = size
	in.lastFrame = size
	c.port.others.waiting = false
	return parsed
}

// oddRegisters reports whether a reply has half a register. A read of an address from
// 0x0300 to 0x03FF looks like one.
func oddRegisters(f frame.Frame) bool {
	function := frame.Function(f.PDU[0])
	return function.Reads() && !function.Bits() && f.PDU[1]%2 == 1
}

// passOverRequest accounts for a request that starts at an offset, if one does. A Modbus
// TCP server passes none on.
func (c *Conn) passOverRequest(unit uint8, offset int) bool {
	in := &c.port.in
	if c.Spec.Framing == frame.TCP {
		return false
	}
	parsed, size, state := c.Spec.Framing.Parse(in.buf[offset:], frame.Requests)
	if state != frame.Whole {
		return false
	}
	request, err := parsed.Request()
	if err != nil {
		return false
	}
	ours := bytes.HasPrefix(in.buf[offset:], c.port.out) && len(c.port.out) == size ||
		slices.ContainsFunc(c.peer(request.Unit).outstanding.pending, func(p pendingRequest) bool {
			return sameRead(p.request, request)
		})
	meaning := "echo of an earlier request"
	if !ours {
		meaning = "another master's request: " + request.String()
		c.noteForeignRequest(request)
	}
	if offset == 0 {
		in.flaw = frame.Noise // its first bytes may have looked like a damaged reply
	}
	c.discard(unit, offset)
	c.passOver(request.Unit, 0, size, meaning)
	return true
}

// passOver drops a frame that is no reply, and the noise before it.
func (c *Conn) passOver(unit uint8, offset, size int, meaning string) {
	in := &c.port.in
	c.discard(unit, offset)
	c.tell(protocol.Received, unit, in.buf[:size], meaning)
	in.taken = size
	in.release()
}

// awaited reports whether a partial frame starts like a reply that is owed, to us or to
// another master.
func (c *Conn) awaited(f frame.Frame) bool {
	from := c.port.peers[f.Unit]
	if c.Spec.AnyUnit {
		from = c.peer(0)
	}
	if from == nil || len(f.PDU) < 3 {
		return false
	}
	reply := replyShape(f)
	return !reply.refused() && (from.outstanding.owes(reply, 0, from.outstanding.sent) || c.isForeign(from, reply))
}

// discard drops the first n bytes as noise.
func (c *Conn) discard(unit uint8, n int) {
	in := &c.port.in
	if n <= 0 {
		return
	}
	c.tell(protocol.Received, unit, in.buf[:n], "no sound frame")
	c.bus.count(unit, func(h *protocol.Health) { h.Noise += int64(n) })
	in.stray += n
	in.taken = n
	in.release()
}
