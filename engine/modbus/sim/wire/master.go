package wire

import (
	"time"

	"meterhost/engine/modbus/frame"
)

// master is a second master on the line, such as an inverter. It asks at a steady
// pace, and takes no notice of the client.
type master struct {
	reads []frame.Request
	// asked counts its requests so far.
	asked  int
	nextAt time.Duration
	// busyUntil is when the meter will have answered its latest request.
	busyUntil time.Duration
}

// hasMaster reports whether there is a second master that knows what to ask for.
func (s *session) hasMaster() bool { return s.config.Faults.Master > 0 && s.master.reads != nil }

// collidesWithMaster draws whether a client's request is lost because the meter is busy
// with the second master's. That happens to half of those that come at such a time.
func (s *session) collidesWithMaster(now time.Duration) bool {
	return s.config.Faults.Master > 0 && now < s.master.busyUntil && s.coinToss()
}

// teachMaster gives a second master that has no reads of its own the first two registers
// that the client has got.
func (s *session) teachMaster(request, reply frame.Frame) {
	const registers = 2
	if s.config.Faults.Master == 0 || s.hasMaster() {
		return
	}
	read, err := request.Request()
	if err != nil || !read.Function.Reads() || read.Count < registers {
		return
	}
	if _, fits := reply.Answers(read); !fits {
		return
	}
	read.Count = registers
	s.master.reads = []frame.Request{read}
	s.master.nextAt = s.heardAt + s.config.Faults.Master
}

// runMaster makes the second master's requests up to now.
func (s *session) runMaster(now time.Duration) {
	if !s.hasMaster() {
		return
	}
	// A port's buffer does not hold all the traffic of a long pause either.
	const backlog = 16
	every := s.config.Faults.Master
	m := &s.master
	m.nextAt = max(m.nextAt, now-backlog*every)
	for m.nextAt <= now {
		s.askAsMaster(m.reads[m.asked%len(m.reads)], m.nextAt)
		m.asked++
		m.nextAt += every
	}
}

func (s *session) askAsMaster(read frame.Request, at time.Duration) {
	request := frame.Frame{Unit: read.Unit, PDU: read.AppendPDU(nil)}
	if !s.config.Faults.Unseen && s.spec.Framing != frame.TCP {
		s.insertByTime(reply{at: at, unit: read.Unit, frame: request, foreign: true})
	}
	heardAt := at + s.config.Pace.Time(s.spec.Framing.Size(len(request.PDU)))
	s.master.busyUntil = heardAt + s.config.Delay
	device := s.device(read.Unit, s.spec)
	if device == nil {
		return
	}
	if r, sent := s.askDevice(device, request, s.master.busyUntil); sent {
		r.foreign = true
		s.enqueue(r)
	}
}
