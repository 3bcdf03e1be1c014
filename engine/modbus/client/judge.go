package client

import (
	"errors"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// errDoubt is a reply that may be another request's. It shows that the unit is
// alive, so clearing the doubt and asking again does not count as a retry.
var errDoubt = errors.New("a reply in doubt")

// judge decides what a whole frame means for the request in flight. Done says that the
// exchange is over, with data or an error. Otherwise the wait goes on.
func (c *Conn) judge(call *callState, f frame.Frame) (data []byte, done bool, err error) {
	if !c.hasRequestIDs(call.Unit, f) {
		c.dropMisaddressed(call, f)
		return nil, false, nil
	}
	c.thoughtDead = false
	c.line.awaitingReply = false

	exception, isException := f.Exception()
	refused := isException && f.Function() == call.Function
	data, fits := f.Answers(call.Request)
	switch {
	case refused && exception.FromGateway():
		return nil, true, c.takeGatewayException(call, f, exception)
	case refused && c.isForeign(call.target, replyShape(f)):
		c.dropForeignRefusal(call, f, exception)
		return nil, false, nil
	case refused:
		return nil, true, c.takeRefusal(call, f, exception)
	case !fits:
		c.dropMisfit(call, f)
		return nil, false, nil
	case c.resemblesForeign(call.target, call.Request):
		c.takeForConfirming(call, f)
		return data, true, nil
	}
	if err := c.takeAnswer(call, f); err != nil {
		return nil, true, err
	}
	return data, true, nil
}

// takeAnswer is for a frame that has the ids and the form of the normal reply.
func (c *Conn) takeAnswer(call *callState, f frame.Frame) error {
	if err := c.credit(call, f, false); err != nil {
		return err
	}
	if call.Function.Reads() {
		call.target.noteAnswered(call.Request)
	}
	// The true reply has come and no other was owed, so the odd frame before it was not for us.
	if call.exchange.unexplained != nil && call.exchange.nothingOwed {
		c.noteForeignReply(*call.exchange.unexplained)
	}
	return nil
}

// takeRefusal is for an exception from the unit itself. It always returns an error.
func (c *Conn) takeRefusal(call *callState, f frame.Frame, exception frame.Exception) error {
	if exception == frame.IllegalFunction {
		call.target.forgetAnswered(call.Function)
	}
	if err := c.credit(call, f, true); err != nil {
		return err
	}
	c.bus.count(call.Unit, func(h *protocol.Health) { h.Exceptions++ })
	call.mayHaveActed = exception == frame.Acknowledge
	if !c.hasTransactionIDs() {
		// Refusals all look alike, so a second copy is given time to come and go.
		c.line.quietFrom += settleTime + c.Spec.Line.Time(c.line.in.inUse)
	}
	return problem.New(problem.Exception, "unit %d on %s refused to %s: %w", call.Unit, c.Spec, call.Request, exception)
}

// takeGatewayException settles nothing: the meter itself has said nothing, and still may.
func (c *Conn) takeGatewayException(call *callState, f frame.Frame, exception frame.Exception) error {
	c.traceReply(f, "")
	c.thoughtDead = c.bus.healthOf(call.Unit).isDead()
	c.bus.count(call.Unit, func(h *protocol.Health) { h.Exceptions++ })
	return problem.New(problem.Offline, "unit %d is offline: %s reports %w", call.Unit, c.Spec, exception).
		WithHint("check the meter's address, power and wiring, and the gateway's line settings")
}

// takeForConfirming is for a reply that may be another master's. It settles nothing, since our
// own reply may still be to come.
func (c *Conn) takeForConfirming(call *callState, f frame.Frame) {
	c.traceReply(f, "may be another master's")
	c.lastHeard = call.target
	call.needsConfirming = true
}

// credit enters a frame as the reply to the request in flight. It returns errDoubt if the frame
// may be a copy of the reply before, or the refusal of an earlier request.
func (c *Conn) credit(call *callState, f frame.Frame, refused bool) error {
	l, target := c.line, call.target
	owed := &target.outstanding
	c.lastHeard = target

	recognised := c.isRecognisedByData(call, f)
	switch {
	case call.askingAgain && call.gotSuspectedCopyAgain(f):
		owed.settle(replyShape(f), l.margin()) // the doubted reply was true, and answered the first of the two
	case !recognised:
		if err := c.checkForCopy(call, f, refused); err != nil {
			return err
		}
	}

	mayBeLate := refused && owed.owesEarlierRefusal(call)
	if recognised {
		owed.settleUpTo(owed.earliestOf(call.Request))
	} else if !c.mayBeForeignRefusal(target, replyShape(f)) {
		owed.settle(replyShape(f), l.margin())
	}
	if mayBeLate {
		c.noteReply(target, call.Request, f)
		c.traceReply(f, "may be late")
		return c.doubt(call, refused)
	}

	c.learnFromRepeat(call, f)
	c.noteReply(target, call.Request, f)
	c.traceAnswer(call.Request, f)
	call.needsConfirming = false
	if !owed.isEmpty() {
		l.lag.suspected = true
		return nil
	}
	l.lag.noteInStep(call.Request)
	target.fault = fault{}
	return nil
}

// doubt has a call resync and ask again.
func (c *Conn) doubt(call *callState, refused bool) error {
	c.line.lag.suspected = true
	call.resynced = false
	call.askingAgain = false
	call.refusalInDoubt = call.refusalInDoubt || refused
	const format = "unit %d on %s sent %w, which may answer an earlier request"
	return problem.New(problem.BadReply, format, call.Unit, c.Spec, errDoubt).WithHint("raise timeout")
}

// dropForeignRefusal is for an exception that another master gets from this unit too.
func (c *Conn) dropForeignRefusal(call *callState, f frame.Frame, exception frame.Exception) {
	c.traceReply(f, "may be another master's")
	const format = "unit %d on %s sent %v, as it does to another master"
	call.exchange.fallbackErr = problem.New(problem.BadReply, format, call.Unit, c.Spec, exception).
		WithHint(separateMastersHint)
}

// dropMisfit is for a frame with the right ids that does not have the form of the reply.
func (c *Conn) dropMisfit(call *callState, f frame.Frame) {
	switch c.dropStray(f, true) {
	case strayLate, strayCopy:
		call.exchange.gotEarlierReply = true
	case strayUnexplained:
		call.exchange.keepUnexplained(f)
		err := c.misfitError(call, f)
		call.target.noteFault(err)
		if f.Function() == call.Function {
			c.line.seen.wrongLengths = true
			c.bus.count(call.Unit, func(h *protocol.Health) { h.BadReplies++ })
			call.exchange.fallbackErr = err
		}
	}
}

// dropMisaddressed is for a frame with another unit or transaction id. If it looks like the
// reply from a device that gets those ids wrong, the error will name the option for that.
func (c *Conn) dropMisaddressed(call *callState, f frame.Frame) {
	_, fits := f.Answers(call.Request)
	_, refused := f.Exception()
	wrongTransaction := c.hasUnknownTransactionID(f)
	mayBeOurs := (fits || refused) && (wrongTransaction || c.mayHaveWrongUnitID(f))
	kind := c.dropStray(f, mayBeOurs)
	if !mayBeOurs || kind == strayForeign {
		return
	}
	switch {
	case wrongTransaction:
		const format = "%s answers with transaction id %d instead of the request's"
		call.exchange.fallbackErr = problem.New(problem.BadReply, format, c.Spec, f.Transaction).
			WithHint("if it always does, add the bus option anyTransaction=true")
	case kind != strayLate:
		call.exchange.keepUnexplained(f)
		const format = "%s answers a request to unit %d as unit %d"
		call.exchange.fallbackErr = problem.New(problem.BadReply, format, c.Spec, call.Unit, f.Unit).
			WithHint("if it always does, and is the only device there, add the bus option anyUnit=true")
	}
}

// hasUnknownTransactionID reports whether a frame's id is that of no recent request.
func (c *Conn) hasUnknownTransactionID(f frame.Frame) bool {
	const recentRequests = 1000
	age := c.line.transaction - f.Transaction // which wraps around as the ids do
	return c.hasTransactionIDs() && (f.Transaction == 0 || age > recentRequests)
}

// mayHaveWrongUnitID reports whether a misaddressed frame may be from the unit that was asked.
func (c *Conn) mayHaveWrongUnitID(f frame.Frame) bool {
	if c.hasTransactionIDs() {
		return f.Transaction == c.line.transaction
	}
	named := c.line.units[c.unitKey(f.Unit)]
	neverAsked := named == nil || named.outstanding.latest == 0
	return neverAsked
}
