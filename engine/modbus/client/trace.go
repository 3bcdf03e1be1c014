package client

import (
	"fmt"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
)

// Each of these looks for a tracer first, so that no text is made without one.

// traceRequest shows the request that is about to be written.
func (c *Conn) traceRequest(call *callState) {
	if c.tracer != nil {
		c.tracer(c.event(protocol.Sent, call.Unit, c.line.out, call.String()))
	}
}

func (c *Conn) traceReceived(unit uint8, data []byte, meaning string) {
	if c.tracer != nil {
		c.tracer(c.event(protocol.Received, unit, data, meaning))
	}
}

// traceAnswer shows the frame that the receiver has just found, as the reply to a request.
func (c *Conn) traceAnswer(r frame.Request, f frame.Frame) {
	if c.tracer == nil {
		return
	}
	e := c.replyEvent(f)
	if r.Function.Reads() {
		e.Answer = &protocol.Answer{Function: uint8(r.Function), Address: r.Address, Count: r.Count}
		if data, ok := f.Answers(r); ok {
			e.Answer.Words = r.Function.Items(data, int(r.Count))
		}
		exception, _ := f.Exception()
		e.Answer.Exception = uint8(exception)
	}
	c.tracer(e)
}

// traceReply shows the frame that the receiver has just found, with why it is not taken as it is.
func (c *Conn) traceReply(f frame.Frame, verdict string) {
	if c.tracer == nil {
		return
	}
	e := c.replyEvent(f)
	if verdict != "" {
		e.Meaning += "; " + verdict
	}
	c.tracer(e)
}

func (c *Conn) replyEvent(f frame.Frame) protocol.Event {
	in := &c.line.in
	return c.event(protocol.Received, f.Unit, in.buf[:in.inUse], f.DescribeReply())
}

func (c *Conn) event(direction string, unit uint8, data []byte, meaning string) protocol.Event {
	return protocol.Event{
		Time:      c.bus.clock.Now(),
		Bus:       c.Spec.Name(),
		Direction: direction,
		Address:   protocol.Address{Unit: int(unit)},
		Hex:       fmt.Sprintf("% X", data),
		Meaning:   meaning,
	}
}
