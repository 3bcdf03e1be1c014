package bus

import (
	"slices"

	"meterhost/engine/modbus"
	"meterhost/store/problem"
)

// judge decides what a whole frame means for the request in flight, and whether that is done.
func (c *Conn) judge(w *wait, f modbus.Frame) (data []byte, done bool, err error) {
	if !c.addressed(w.Unit, f) {
		c.judgeMisaddressed(w, f)
		return nil, false, nil
	}
	c.probing = false
	c.port.awaiting = false
	exception, refused := f.Exception()
	refused = refused && f.Function() == w.Function
	data, fits := f.Answers(w.Request)
	switch {
	case refused && exception.FromGateway():
		return nil, true, c.offline(w.call, f, exception)
	case !fits && !refused:
		c.judgeMisfit(w, f)
		return nil, false, nil
	case refused && c.isForeign(w.peer, replyShape(f)):
		c.tellReply(f, "may be another master's")
		w.objection = problem.New(problem.BadReply, "unit %d on %s sent %v, as it does to another master",
			w.Unit, c.Spec, exception).WithHint("give that master a line or a meter of its own")
		return nil, false, nil
	case fits && c.isShared(w.peer, w.Request):
		// It settles nothing, since our own reply may still be to come.
		c.tellReply(f, "may be another master's")
		c.heard = w.peer
		w.shared = true
		return data, true, nil
	}
	c.heard = w.peer
	if err := c.accept(w, f, refused); err != nil {
		return nil, true, err
	}
	if refused {
		return nil, true, c.refusal(w.call, exception)
	}
	if w.Function.Reads() {
		w.peer.noteAnswered(w.Request)
	}
	if w.unexplained != nil && w.alone {
		c.noteForeignReply(*w.unexplained)
	}
	return data, true, nil
}

// accept enters a frame as the reply to the request in flight, unless it may be an earlier one's.
func (c *Conn) accept(w *wait, f modbus.Frame, refused bool) error {
	p, k := c.port, w.call
	owed := &k.peer.outstanding
	recognised := c.recognised(w, f)
	if !recognised && c.mayBeCopy(w, f, refused) {
		c.tellReply(f, "may be a second copy of the reply before")
		k.doubted = string(f.PDU)
		k.anyAge = false
		return c.doubt(k, refused)
	}
	mayBeLate := refused && owed.owesOthers(k)
	if recognised {
		owed.strike(owed.firstOf(k.Request))
	} else if c.settles(k.peer, replyShape(f)) {
		owed.settle(f, p.margin())
	}
	if !mayBeLate {
		c.noteTwin(k, f)
	}
	c.noteReply(k.peer, k.Request, f)
	if mayBeLate {
		c.tellReply(f, "may be late")
		return c.doubt(k, refused)
	}
	c.tellAnswer(k.Request, f)
	k.shared = false
	if len(owed.pending) > 0 {
		return nil
	}
	p.lag = lag{}
	k.peer.fault = fault{}
	return nil
}

// doubt has a call resync and ask again.
func (c *Conn) doubt(k *call, refused bool) error {
	k.cleared = false
	k.strict = k.strict || refused
	return problem.New(problem.BadReply, "unit %d on %s sent %w, which may answer an earlier request", k.Unit, c.Spec, errDoubt).
		WithHint("raise timeout")
}

func (c *Conn) refusal(k *call, exception modbus.Exception) error {
	c.bus.count(k.Unit, func(h *Health) { h.Exceptions++ })
	k.sent = exception == modbus.Acknowledge
	if !c.tagged() {
		// Refusals all look alike, so a second copy is given time to come and go.
		c.port.quietFrom += settled + c.Spec.Line.Time(c.port.in.taken)
	}
	return problem.New(problem.Exception, "unit %d on %s refused to %s: %w", k.Unit, c.Spec, k.Request, exception)
}

// offline is for a gateway's exception. The meter itself has said nothing, and still may.
func (c *Conn) offline(k *call, f modbus.Frame, exception modbus.Exception) error {
	c.tellReply(f, "")
	c.probing = c.bus.dead(k.Unit)
	c.bus.count(k.Unit, func(h *Health) { h.Exceptions++ })
	return problem.New(problem.Offline, "unit %d is offline: %s reports %w", k.Unit, c.Spec, exception).
		WithHint("check the meter's address, power and wiring, and the gateway's line settings")
}

// judgeMisfit handles a frame with the right ids that does not have the form of the reply.
func (c *Conn) judgeMisfit(w *wait, f modbus.Frame) {
	switch c.dropStray(f, true) {
	case strayLate, strayCopy:
		w.earlier = true
	case strayUnexplained:
		w.suspect(f)
		err := c.misfitError(w.call, f)
		w.peer.noteFault(err)
		if f.Function() == w.Function {
			c.port.miscounts = true
			c.bus.count(w.Unit, func(h *Health) { h.BadReplies++ })
			w.objection = err
		}
	}
}

func (w *wait) suspect(f modbus.Frame) {
	f.PDU = slices.Clone(f.PDU)
	w.unexplained = &f
}

// judgeMisaddressed handles a frame with another unit or transaction id.
func (c *Conn) judgeMisaddressed(w *wait, f modbus.Frame) {
	_, fits := f.Answers(w.Request)
	_, refused := f.Exception()
	neverAsked := c.peer(f.Unit).outstanding.sent == 0
	const recent = 1000 // an id from further back was not one of ours
	age := c.port.transaction - f.Transaction
	wrongTransaction := c.tagged() && (f.Transaction == 0 || age > recent)
	wrongUnit := c.tagged() && age == 0 || !c.tagged() && neverAsked
	mayBeOurs := (fits || refused) && (wrongTransaction || wrongUnit)
	kind := c.dropStray(f, mayBeOurs)
	switch {
	case !mayBeOurs || kind == strayForeign:
	case wrongTransaction:
		w.objection = problem.New(problem.BadReply, "%s answers with transaction id %d instead of the request's", c.Spec, f.Transaction).
			WithHint("if it always does, add the bus option anyTransaction=true")
	case kind != strayLate:
		w.suspect(f)
		w.objection = problem.New(problem.BadReply, "%s answers a request to unit %d as unit %d", c.Spec, w.Unit, f.Unit).
			WithHint("if it always does, and is the only device there, add the bus option anyUnit=true")
	}
}
