package client

import (
	"slices"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// judge decides what a whole frame means for the request in flight, and whether that is done.
func (c *Conn) judge(k *call, f frame.Frame) (data []byte, done bool, err error) {
	if !c.addressed(k.Unit, f) {
		c.judgeMisaddressed(k, f)
		return nil, false, nil
	}
	c.probing = false
	c.port.awaiting = false
	exception, refused := f.Exception()
	refused = refused && f.Function() == k.Function
	data, fits := f.Answers(k.Request)
	switch {
	case refused && exception.FromGateway():
		return nil, true, c.offline(k, f, exception)
	case !fits && !refused:
		c.judgeMisfit(k, f)
		return nil, false, nil
	case refused && c.isForeign(k.peer, replyShape(f)):
		c.tellReply(f, "may be another master's")
		k.objection = problem.New(problem.BadReply, "unit %d on %s sent %v, as it does to another master",
			k.Unit, c.Spec, exception).WithHint(othersCure)
		return nil, false, nil
	case fits && c.isShared(k.peer, k.Request):
		// It settles nothing, since our own reply may still be to come.
		c.tellReply(f, "may be another master's")
		c.heard = k.peer
		k.shared = true
		return data, true, nil
	}
	c.heard = k.peer
	if exception == frame.IllegalFunction {
		k.peer.forgetAnswered(k.Function)
	}
	if err := c.accept(k, f, refused); err != nil {
		return nil, true, err
	}
	if refused {
		return nil, true, c.refusal(k, exception)
	}
	if k.Function.Reads() {
		k.peer.noteAnswered(k.Request)
	}
	if k.unexplained != nil && k.alone {
		c.noteForeignReply(*k.unexplained)
	}
	return data, true, nil
}

// accept enters a frame as the reply to the request in flight, unless it may be an earlier one's.
func (c *Conn) accept(k *call, f frame.Frame, refused bool) error {
	p := c.port
	owed := &k.peer.outstanding
	recognised := c.recognised(k, f)
	switch {
	case k.askedAgain && k.doubted == string(f.PDU):
		owed.settle(f, p.margin()) // for the first of the two
	case recognised || !c.mayBeCopy(k, f, refused):
	default:
		return c.doubtCopy(k, f, refused)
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
		p.lag.suspected = true
		return nil
	}
	p.lag.noteInStep(k.Request)
	k.peer.fault = fault{}
	return nil
}

// doubtCopy has a call ask again, after a resync unless transaction ids make that needless.
func (c *Conn) doubtCopy(k *call, f frame.Frame, refused bool) error {
	c.tellReply(f, "may be a second copy of the reply before")
	k.doubted = string(f.PDU)
	k.anyAge = false
	err := c.doubt(k, refused)
	if c.tagged() && k.unrivalled && !k.proof && !c.port.repeats {
		k.askedAgain = true
		k.cleared = true
	}
	return err
}

// doubt has a call resync and ask again.
func (c *Conn) doubt(k *call, refused bool) error {
	c.port.lag.suspected = true
	k.cleared = false
	k.askedAgain = false
	k.strict = k.strict || refused
	return problem.New(problem.BadReply, "unit %d on %s sent %w, which may answer an earlier request",
		k.Unit, c.Spec, errDoubt).WithHint("raise timeout")
}

func (c *Conn) refusal(k *call, exception frame.Exception) error {
	c.bus.count(k.Unit, func(h *protocol.Health) { h.Exceptions++ })
	k.sent = exception == frame.Acknowledge
	if !c.tagged() {
		// Refusals all look alike, so a second copy is given time to come and go.
		c.port.quietFrom += settled + c.Spec.Line.Time(c.port.in.taken)
	}
	return problem.New(problem.Exception, "unit %d on %s refused to %s: %w", k.Unit, c.Spec, k.Request, exception)
}

// offline is for a gateway's exception. The meter itself has said nothing, and still may.
func (c *Conn) offline(k *call, f frame.Frame, exception frame.Exception) error {
	c.tellReply(f, "")
	c.probing = c.bus.dead(k.Unit)
	c.bus.count(k.Unit, func(h *protocol.Health) { h.Exceptions++ })
	return problem.New(problem.Offline, "unit %d is offline: %s reports %w", k.Unit, c.Spec, exception).
		WithHint("check the meter's address, power and wiring, and the gateway's line settings")
}

// judgeMisfit handles a frame with the right ids that does not have the form of the reply.
func (c *Conn) judgeMisfit(k *call, f frame.Frame) {
	switch c.dropStray(f, true) {
	case strayLate, strayCopy:
		k.earlier = true
	case strayUnexplained:
		k.suspect(f)
		err := c.misfitError(k, f)
		k.peer.noteFault(err)
		if f.Function() == k.Function {
			c.port.miscounts = true
			c.bus.count(k.Unit, func(h *protocol.Health) { h.BadReplies++ })
			k.objection = err
		}
	}
}

func (w *wait) suspect(f frame.Frame) {
	f.PDU = slices.Clone(f.PDU)
	w.unexplained = &f
}

// judgeMisaddressed handles a frame with another unit or transaction id.
func (c *Conn) judgeMisaddressed(k *call, f frame.Frame) {
	_, fits := f.Answers(k.Request)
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
		k.objection = problem.New(problem.BadReply, "%s answers with transaction id %d instead of the request's",
			c.Spec, f.Transaction).WithHint("if it always does, add the bus option anyTransaction=true")
	case kind != strayLate:
		k.suspect(f)
		k.objection = problem.New(problem.BadReply, "%s answers a request to unit %d as unit %d", c.Spec, k.Unit, f.Unit).
			WithHint("if it always does, and is the only device there, add the bus option anyUnit=true")
	}
}
