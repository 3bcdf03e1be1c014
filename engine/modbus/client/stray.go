package client

import (
	"errors"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
)

// strayKind is what a sound reply is that answers no request in flight.
type strayKind uint8

const (
	// strayLate answers an earlier request.
	strayLate strayKind = iota
	// strayCopy is the reply before, once more.
	strayCopy
	// strayForeign answers another master.
	strayForeign
	// strayUnexplained may be a reply that is owed, gone wrong.
	strayUnexplained
)

var strayMeanings = [...]string{
	strayLate:        "dropped: late",
	strayCopy:        "dropped: a second copy",
	strayForeign:     "dropped: another master's",
	strayUnexplained: "dropped: it fits no request",
}

// dropStray accounts for a frame that answers no request in flight, and counts it against
// the unit that sent it. MayBeOurs says that it could be that request's reply, gone wrong.
func (c *Conn) dropStray(f frame.Frame, mayBeOurs bool) strayKind {
	from := c.unit(f.Unit)
	kind, settles := c.classifyStray(from, f, mayBeOurs)
	if settles {
		from.outstanding.settle(replyShape(f), c.line.margin())
	}
	switch kind {
	case strayLate:
		c.noteLateReply(from, f)
	case strayCopy:
		c.line.seen.copies = true
		c.identicalReply(from, f).copies++
		c.bus.count(f.Unit, func(h *protocol.Health) { h.SurplusReplies++ })
	case strayForeign:
		c.noteForeignReply(f)
		c.bus.count(f.Unit, func(h *protocol.Health) { h.SurplusReplies++ })
	}
	// A stray can come twice too, and its copy must be known for one.
	if c.hasCurrentID(f) && kind != strayForeign && c.identicalReply(from, f) == nil {
		c.noteReply(from, frame.Request{}, f)
		from.last.unexplained = kind == strayUnexplained
	}
	c.traceReply(f, strayMeanings[kind])
	return kind
}

func (c *Conn) noteLateReply(from *unitState, f frame.Frame) {
	c.bus.count(f.Unit, func(h *protocol.Health) { h.LateReplies++ })
	exception, _ := f.Exception()
	if !exception.FromGateway() && !errors.Is(from.recentFault(), errMisfit) {
		from.noteFault(c.lateError(f.Unit))
	}
}

// classifyStray says what a stray is. The first rule that applies decides. Settles says that
// it is a late reply beyond doubt, so that its request is no longer outstanding.
func (c *Conn) classifyStray(from *unitState, f frame.Frame, mayBeOurs bool) (_ strayKind, settles bool) {
	l, owed := c.line, &from.outstanding
	reply := replyShape(f)
	if reply.exception.FromGateway() {
		return strayLate, false
	}
	if c.isForeign(from, reply) {
		return strayForeign, false
	}

	hasOldID := !c.hasCurrentID(f)
	upTo := owed.latest
	if hasOldID && c.unitKey(f.Unit) == c.unitKey(l.lastUnit) && upTo > 0 {
		upTo-- // it does not answer the latest request
	}
	exactlyOwed := owed.owes(reply, 0, upTo)
	nearlyOwed := owed.owes(reply, miscountBytes, upTo)

	// Under an old id it may be a second copy, and a refusal may be another master's.
	if nearlyOwed && (hasOldID || c.mayBeForeignRefusal(from, reply)) {
		return strayLate, false
	}

	original := c.identicalReply(from, f)
	isRepeat := original != nil
	if exactlyOwed && !isRepeat {
		return strayLate, true
	}
	// A repeat is taken for late only on a line that has sent no copy yet. Since it may be the
	// first, it must not settle any request before the one that it fits.
	if exactlyOwed && !l.seen.copies {
		return strayLate, owed.owes(reply, 0, owed.earliest())
	}

	// A repeat that keeps coming unasked is no copy, but the reply to a master whose registers stand still.
	if isRepeat && !original.unexplained && (original.copies == 0 || mayBeOurs || nearlyOwed) {
		return strayCopy, false
	}
	if mayBeOurs || nearlyOwed && !l.masters.active(l.quietFrom) {
		return strayUnexplained, false
	}
	return strayForeign, false
}
