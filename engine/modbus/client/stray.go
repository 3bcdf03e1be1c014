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
	from := c.peer(f.Unit)
	kind := c.classifyStray(from, f, mayBeOurs)
	exception, _ := f.Exception()
	switch kind {
	case strayLate:
		c.bus.count(f.Unit, func(h *protocol.Health) { h.LateReplies++ })
		if !exception.FromGateway() && !errors.Is(from.recentFault(), errMisfit) {
			from.noteFault(c.lateError(f.Unit))
		}
	case strayCopy:
		c.port.repeats = true
		c.repeated(from, f).copies++
	case strayForeign:
		c.noteForeignReply(f)
	}
	if kind == strayCopy || kind == strayForeign {
		c.bus.count(f.Unit, func(h *protocol.Health) { h.SurplusReplies++ })
	}
	if c.current(f) && kind != strayForeign && c.repeated(from, f) == nil {
		c.noteReply(from, frame.Request{}, f)
		from.last.unexplained = kind == strayUnexplained
	}
	c.tellReply(f, strayMeanings[kind])
	return kind
}

// classifyStray also strikes a late reply off.
func (c *Conn) classifyStray(from *peer, f frame.Frame, mayBeOurs bool) strayKind {
	// A wrong length is mostly out by a register or two.
	const miscount = 4
	p, owed := c.port, &from.outstanding
	reply := replyShape(f)
	earlier := c.repeated(from, f)
	upTo := owed.sent
	if !c.current(f) && from == c.peer(p.lastUnit) && upTo > 0 {
		upTo-- // under an old transaction id it does not answer the latest request
	}
	nearlyOwed := owed.owes(reply, miscount, upTo)
	switch {
	case reply.exception.FromGateway():
		return strayLate
	case c.isForeign(from, reply):
		return strayForeign
	case nearlyOwed && (!c.current(f) || !c.settles(from, reply)):
		return strayLate // under an old id it may be a second copy, so it settles nothing
	case earlier != nil && !p.repeats && owed.owes(reply, 0, upTo) && !owed.owes(reply, 0, owed.earliest()):
		return strayLate // if it is a second copy, the requests in between are still to be answered
	case c.current(f) && (earlier == nil || !p.repeats) && owed.settle(f, p.margin()):
		return strayLate
	case earlier != nil && !earlier.unexplained && (earlier.copies == 0 || mayBeOurs || nearlyOwed):
		// One that keeps coming is no copy, but the reply to a master whose registers stand still.
		return strayCopy
	case mayBeOurs || nearlyOwed && !p.others.active(p.quietFrom):
		return strayUnexplained
	}
	return strayForeign
}
