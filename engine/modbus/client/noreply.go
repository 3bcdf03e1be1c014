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

// fault is what a unit sent in place of an answer. It explains the silences around it:
// a unit that is always late, say, sends nothing at all during the first request.
type fault struct {
	err error
	// request is the number of the latest request at the time.
	request uint64
}

func (p *peer) noteFault(err error) { p.fault = fault{err, p.outstanding.sent} }

// recentFault returns the unit's fault, unless several requests since have met only silence.
func (p *peer) recentFault() error {
	const silences = 3
	if p.outstanding.sent-p.fault.request >= silences {
		return nil
	}
	return p.fault.err
}

func (c *Conn) lateError(unit uint8) error {
	longer := (3 * c.Spec.Timeout).Round(time.Millisecond)
	return problem.New(problem.Timeout, "unit %d on %s %w for the time-out of %v", unit, c.Spec, errLate, c.Spec.Timeout).
		WithHint("raise it with the bus option timeout=%v", longer)
}

func (c *Conn) misfitError(k *call, f frame.Frame) error {
	if f.Function() != k.Function {
		return problem.New(problem.BadReply, "unit %d on %s sent %w: function %d in answer to %s",
			k.Unit, c.Spec, errMisfit, f.Function(), k.Request).WithHint("look at the frames with --trace")
	}
	e := problem.New(problem.BadReply, "unit %d on %s sent %w: %s in answer to %s",
		k.Unit, c.Spec, errMisfit, f.DescribeReply(), k.Request)
	got, asked := replyShape(f).size, shapeOf(k.Request).size
	registers := k.Function.Reads() && !k.Function.Bits()
	switch {
	case registers && !k.Wide && got == 2*asked && c.Spec.WideRegisters:
		return e.WithHint("this register has 4 bytes, so give its row a type of 32 bits")
	case registers && !k.Wide && got == 2*asked:
		return e.WithHint("if its registers have 4 bytes each, add the bus option registerBytes=4")
	case k.Wide && 2*got == asked:
		return e.WithHint("these registers have 2 bytes each, so read them without registerBytes=4")
	case registers && got < asked:
		return e.WithHint("the reply is too short; if it always is, lower maxRead")
	case registers:
		return e.WithHint("the reply is too long; look at the frames with --trace")
	}
	return e.WithHint("look at the frames with --trace")
}

// giveUp says why no reply was taken.
func (c *Conn) giveUp(k *call) error {
	p := c.port
	intact := c.Spec.Framing.Intact(p.in.buf)
	c.discard(k.Unit, len(p.in.buf))
	flaw := p.in.flaw
	c.dropSpoiltConnection(k)
	// The request may have collided with another master's, and at its steady pace so would the retry.
	p.others.waiting = p.others.active(p.quietFrom)
	err := k.objection
	if err == nil {
		err = c.flawError(k.Unit, flaw, intact)
	}
	if err != nil {
		k.peer.noteFault(err)
		return err
	}
	c.bus.count(k.Unit, func(h *protocol.Health) { h.Timeouts++ })
	c.tell(protocol.Received, k.Unit, nil, "no reply")
	if err := k.peer.recentFault(); errors.Is(err, errLate) || errors.Is(err, errMisfit) {
		return err
	}
	return c.silenceError(k.Unit)
}

// dropSpoiltConnection closes a connection that cannot be relied on after a request that failed.
func (c *Conn) dropSpoiltConnection(k *call) {
	p := c.port
	somethingCame := k.earlier || k.objection != nil || p.in.flaw != frame.Noise
	switch {
	case c.Spec.Medium == transport.Serial:
	case c.Spec.Framing == frame.TCP && somethingCame:
		// The stream has no checksum to find its frames by again, and a new connection
		// mostly brings a gateway that is behind back in step.
		p.hangUp()
		p.lag.suspected = true
		if k.earlier && !errors.Is(k.peer.recentFault(), errMisfit) {
			c.noteLag()
		}
	case p.unanswered >= 2: // the peer may have forgotten the connection
		p.hangUp()
	}
}

// flawError counts and describes a reply that was not sound, if there was one. Intact
// says that its checksum was right all the same.
func (c *Conn) flawError(unit uint8, flaw frame.State, intact bool) error {
	from := fmt.Sprintf("unit %d on %s", unit, c.Spec)
	switch {
	case flaw == frame.Damaged && c.Spec.Framing == frame.TCP:
		c.bus.count(unit, func(h *protocol.Health) { h.BadReplies++ })
		return problem.New(problem.BadReply, "the MBAP length of the reply from %s does not match its contents", from).
			WithHint("look at the frames with --trace, and update the device's firmware")
	case flaw != frame.Noise && intact:
		c.bus.count(unit, func(h *protocol.Health) { h.BadReplies++ })
		return problem.New(problem.BadReply, "the reply from %s is shorter or longer than its byte count says", from).
			WithHint("its checksum is right, so the wiring is sound; look at the frames with --trace")
	case flaw == frame.Damaged:
		c.bus.count(unit, func(h *protocol.Health) { h.ChecksumErrors++ })
		return problem.New(problem.Checksum, "the reply from %s fails its checksum", from).
			WithHint("check parity, termination and shielding, and that no two meters share the address")
	case flaw == frame.Partial:
		c.bus.count(unit, func(h *protocol.Health) { h.BadReplies++ })
		return problem.New(problem.BadReply, "the reply from %s was cut short", from).
			WithHint("check the wiring, or raise timeout")
	}
	return nil
}

func (c *Conn) silenceError(unit uint8) error {
	e := problem.New(problem.Timeout, "no reply from unit %d on %s", unit, c.Spec)
	stray, serial := c.port.in.stray, c.Spec.Medium == transport.Serial
	switch {
	case stray > 2 && serial:
		return e.WithHint("%d stray bytes came, so check baud rate, parity and A/B wiring", stray)
	case stray > 2:
		return e.WithHint("%d stray bytes came, so check whether the device speaks tcp:// or rtu+tcp://", stray)
	case serial:
		return e.WithHint("check address, baud rate and A/B wiring")
	}
	return e.WithHint("check the unit, and whether the device speaks tcp:// or rtu+tcp://")
}
