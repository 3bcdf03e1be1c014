package client

import (
	"fmt"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
)

func (c *Conn) tell(direction string, unit uint8, data []byte, meaning string) {
	if c.trace != nil {
		c.trace(c.event(direction, unit, data, meaning))
	}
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

// tellAnswer traces the frame that the receiver has just found as a request's reply.
func (c *Conn) tellAnswer(r frame.Request, f frame.Frame) {
	if c.trace == nil {
		return
	}
	e := c.event(protocol.Received, f.Unit, c.port.in.buf[:c.port.in.taken], f.DescribeReply())
	if r.Function.Reads() {
		e.Answer = &protocol.Answer{Function: uint8(r.Function), Address: r.Address, Count: r.Count}
		if data, ok := f.Answers(r); ok {
			e.Answer.Words = r.Function.Items(data, int(r.Count))
		}
		exception, _ := f.Exception()
		e.Answer.Exception = uint8(exception)
	}
	c.trace(e)
}

// tellReply traces the frame that the receiver has just found.
func (c *Conn) tellReply(f frame.Frame, verdict string) {
	if c.trace == nil {
		return
	}
	meaning := f.DescribeReply()
	if verdict != "" {
		meaning += "; " + verdict
	}
	c.tell(protocol.Received, f.Unit, c.port.in.buf[:c.port.in.taken], meaning)
}
