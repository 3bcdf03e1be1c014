package client

import (
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
)

// usualReplyDelay is assumed for a meter that has not been timed.
const usualReplyDelay = 20 * time.Millisecond

// Cost is the line time that a read takes.
type Cost struct {
	Request, Register time.Duration
}

// Of returns the time of a read of some registers.
func (c Cost) Of(registers int) time.Duration { return c.Request + time.Duration(registers)*c.Register }

// Cost returns what a read from a unit costs, with the reply delay seen so far.
func (c *Conn) Cost(unit uint8) Cost {
	return Estimate(c.Spec, c.Pause, c.bus.healthOf(unit).replyDelay)
}

// Estimate returns what a read costs on a bus, for a meter that needs a pause
// and takes delay to reply. A delay of 0 stands for a usual one.
func Estimate(s busurl.Spec, pause, delay time.Duration) Cost {
	if delay == 0 {
		delay = usualReplyDelay
	}
	if s.Line.Baud == 0 {
		// With no known line behind it, fewer requests always win.
		return Cost{Request: max(delay, time.Millisecond) + s.Gap, Register: time.Microsecond}
	}
	// These are the bytes in a PDU.
	const request, emptyReply, register = 5, 2, 2
	framing := serialFraming(s.Framing)
	frames := s.Line.Time(framing.Size(request) + framing.Size(emptyReply))
	silence := max(busurl.Silence(s.Line), s.Gap, pause)
	return Cost{
		Request:  frames + delay + silence,
		Register: s.Line.Time(framing.Size(register) - framing.Size(0)),
	}
}

// serialFraming is the framing on the serial line, which behind a Modbus TCP gateway is RTU.
func serialFraming(f frame.Framing) frame.Framing {
	if f == frame.TCP {
		return frame.RTU
	}
	return f
}
