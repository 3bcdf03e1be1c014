package client

import (
	"errors"
	"fmt"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

var (
	// errMisfit marks a sound reply from the right unit that answers nothing owed.
	errMisfit = errors.New("a reply that does not fit")
	// errLate marks the time-out of a unit that does answer, but too late.
	errLate = errors.New("answers, but too late")
)

// lateTimeoutFactor is how many times the time-out a unit that is late should be given.
const lateTimeoutFactor = 3

// Silent reports whether an error says that a unit sent nothing, be it to this client
// or to a gateway.
func Silent(err error) bool {
	timedOut := problem.CodeOf(err) == problem.Timeout && !errors.Is(err, errLate)
	return timedOut || errors.Is(err, frame.GatewayTarget)
}

// Unanswered is Silent, but only if the request itself was sent. A resync before it may
// have met the silence.
func Unanswered(err error) bool {
	_, unsent := errors.AsType[resyncError](err)
	return Silent(err) && !unsent
}

// fault is what a unit sent in place of an answer. It explains the silences around it:
// a unit that is always late, say, sends nothing at all during the first request.
type fault struct {
	err error
	// request is the number of the latest request at the time.
	request uint64
}

func (u *unitState) noteFault(err error) { u.fault = fault{err: err, request: u.outstanding.latest} }

// recentFault returns the unit's fault, unless several requests since have met only silence.
func (u *unitState) recentFault() error {
	const silences = 3
	if u.outstanding.latest-u.fault.request >= silences {
		return nil
	}
	return u.fault.err
}

// giveUp ends an exchange in which no reply was taken, and says why.
func (c *Conn) giveUp(call *callState) error {
	l := c.line
	checksumOK := c.Spec.Framing.Intact(l.in.buf)
	c.dropNoise(call.Unit, len(l.in.buf))
	c.dropUnreliableConnection(call)
	// The request may have collided with another master's, and at its steady pace so would the retry.
	l.masters.replyDue = l.masters.active(l.quietFrom)

	err := call.exchange.fallbackErr
	if err == nil && l.in.flaw != frame.Noise {
		err = c.flawError(call.Unit, checksumOK)
		c.countFlaw(call.Unit, err)
	}
	if err != nil {
		call.target.noteFault(err)
		return err
	}

	c.bus.count(call.Unit, func(h *protocol.Health) { h.Timeouts++ })
	c.traceReceived(call.Unit, nil, "no reply")
	if err := call.target.recentFault(); errors.Is(err, errLate) || errors.Is(err, errMisfit) {
		return err
	}
	return c.silenceError(call.Unit)
}

// dropUnreliableConnection comes after a request that failed.
func (c *Conn) dropUnreliableConnection(call *callState) {
	// After so many silent requests, the other end may have forgotten the connection.
	const maxSilentRequests = 2
	if c.Spec.Medium == transport.Serial {
		return
	}
	l, exchange := c.line, &call.exchange
	somethingCame := exchange.gotEarlierReply || exchange.fallbackErr != nil || l.in.flaw != frame.Noise
	switch {
	case c.Spec.Framing == frame.TCP && somethingCame:
		// The stream has no checksum to find its frames by again, and a new connection
		// mostly brings a gateway that lags back in step.
		c.hangUp()
		l.lag.suspected = true
		if exchange.gotEarlierReply && !errors.Is(call.target.recentFault(), errMisfit) {
			c.noteLag()
		}
	case l.silentRequests >= maxSilentRequests:
		c.hangUp()
	}
}

func (c *Conn) countFlaw(unit uint8, flaw error) {
	if problem.CodeOf(flaw) == problem.Checksum {
		c.bus.count(unit, func(h *protocol.Health) { h.ChecksumErrors++ })
		return
	}
	c.bus.count(unit, func(h *protocol.Health) { h.BadReplies++ })
}

// flawError describes a reply that was damaged or cut short.
func (c *Conn) flawError(unit uint8, checksumOK bool) error {
	from := fmt.Sprintf("unit %d on %s", unit, c.Spec)
	damaged := c.line.in.flaw == frame.Damaged
	switch {
	case damaged && c.Spec.Framing == frame.TCP:
		return problem.New(problem.BadReply, "the MBAP length of the reply from %s does not match its contents", from).
			WithHint("look at the frames with --trace, and update the device's firmware")
	case checksumOK:
		return problem.New(problem.BadReply, "the reply from %s is shorter or longer than its byte count says", from).
			WithHint("its checksum is right, so the wiring is sound; look at the frames with --trace")
	case damaged:
		return problem.New(problem.Checksum, "the reply from %s fails its checksum", from).
			WithHint("check parity, termination and shielding, and that no two meters share the address")
	}
	return problem.New(problem.BadReply, "the reply from %s was cut short", from).
		WithHint("check the wiring, or raise timeout")
}

func (c *Conn) lateError(unit uint8) error {
	timeout := c.Spec.Timeout
	longer := (lateTimeoutFactor * timeout).Round(time.Millisecond)
	return problem.New(problem.Timeout, "unit %d on %s %w for the time-out of %v", unit, c.Spec, errLate, timeout).
		WithHint("raise it with the bus option timeout=%v", longer)
}

func (c *Conn) misfitError(call *callState, f frame.Frame) error {
	what := fmt.Sprintf("function %d", f.Function())
	hint := "look at the frames with --trace"
	if f.Function() == call.Function {
		what = f.DescribeReply()
		hint = c.wrongLengthHint(call.Request, replyShape(f).size)
	}
	const format = "unit %d on %s sent %w: %s in answer to %s"
	return problem.New(problem.BadReply, format, call.Unit, c.Spec, errMisfit, what, call.Request).WithHint("%s", hint)
}

func (c *Conn) wrongLengthHint(r frame.Request, got int) string {
	asked := shapeOf(r).size
	registers := r.Function.ReadsRegisters()
	twiceAsLong := registers && !r.Wide && got == 2*asked
	switch {
	case twiceAsLong && c.Spec.WideRegisters:
		return "this register has 4 bytes, so give its row a type of 32 bits"
	case twiceAsLong:
		return "if its registers have 4 bytes each, add the bus option registerBytes=4"
	case r.Wide && 2*got == asked:
		return "these registers have 2 bytes each, so read them without registerBytes=4"
	case registers && got < asked:
		return "the reply is too short; if it always is, lower maxRead"
	case registers:
		return "the reply is too long; look at the frames with --trace"
	}
	return "look at the frames with --trace"
}

func (c *Conn) silenceError(unit uint8) error {
	// A transceiver that switches direction can make a byte or two.
	const harmlessNoise = 2
	e := problem.New(problem.Timeout, "no reply from unit %d on %s", unit, c.Spec)
	noise := c.line.in.noise
	serial := c.Spec.Medium == transport.Serial
	switch {
	case noise > harmlessNoise && serial:
		return e.WithHint("%d stray bytes came, so check baud rate, parity and A/B wiring", noise)
	case noise > harmlessNoise:
		return e.WithHint("%d stray bytes came, so check whether the device speaks tcp:// or rtu+tcp://", noise)
	case serial:
		return e.WithHint("check address, baud rate and A/B wiring")
	}
	return e.WithHint("check the unit, and whether the device speaks tcp:// or rtu+tcp://")
}
