package client

import (
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
)

// Cost is the line time that a read takes.
type Cost struct {
	Request, Register time.Duration
}

// Of returns the time of a read of some registers.
func (c Cost) Of(registers int) time.Duration { return c.Request + time.Duration(registers)*c.Register }

// Cost returns what a read from a unit costs, with the reply delay seen so far.
func (c *Conn) Cost(unit uint8) Cost {
	return Estimate(c.Spec, c.Pause, c.bus.replyDelay(unit))
}

// Estimate returns what a read costs on a bus, for a meter that needs a pause
// and takes delay to reply. A delay of 0 stands for a usual one.
func Estimate(s busurl.Spec, pause, delay time.Duration) Cost {
	if delay == 0 {
		delay = 20 * time.Millisecond
	}
	if s.Line.Baud == 0 {
		// With no known line behind it, fewer requests always win.
		return Cost{Request: max(delay, time.Millisecond) + s.Gap, Register: time.Microsecond}
	}
	f := lineFraming(s)
	return Cost{
		Request:  s.Line.Time(f.Size(5)+f.Size(2)) + delay + max(busurl.Silence(s.Line), s.Gap, pause),
		Register: s.Line.Time(f.Size(2) - f.Size(0)),
	}
}

// lineFraming is the framing on the serial line, which behind a Modbus TCP
// gateway is RTU.
func lineFraming(s busurl.Spec) frame.Framing {
	if s.Framing == frame.TCP {
		return frame.RTU
	}
	return s.Framing
}
