package wire

import (
	"slices"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// session is one client's connection. Its methods need the line's lock. Times
// are the clock's Elapsed.
type session struct {
	*Line
	spec     busurl.Spec
	openedAt time.Duration

	// in has the client's bytes that are no whole request yet, and heardAt is when the last came.
	in      []byte
	heardAt time.Duration
	// transaction and requestSize are the id and the PDU's length of the latest request.
	transaction uint16
	requestSize int

	// replies wait for their time, and bursts are the pieces of the one on its way.
	replies []reply
	bursts  []burst
	// repliedAt and repliedUnit are the end and the sender of the latest reply.
	repliedAt   time.Duration
	repliedUnit uint8

	// heldBack has, by unit, the PDU that a gateway which is behind gives to the next request.
	heldBack map[uint8][]byte
	master   master
}

func (l *Line) newSession(spec busurl.Spec) *session {
	now := l.config.Clock.Elapsed()
	return &session{
		Line:      l,
		spec:      spec,
		openedAt:  now,
		heardAt:   now,
		repliedAt: now - time.Hour, // so that the first request keeps any gap
		heldBack:  map[uint8][]byte{},
		master:    master{reads: l.config.MasterReads},
	}
}

// hasIdledOut reports whether the connection has been dropped for want of requests.
func (s *session) hasIdledOut(now time.Duration) bool {
	limit := s.config.Faults.Idle
	return limit > 0 && s.spec.Medium != transport.Serial && now-s.heardAt > limit
}

// receive takes bytes from the client.
func (s *session) receive(data []byte) {
	// An RTU frame has no mark at its start, so only a pause ends one that was cut short.
	const abandonedAfter = 500 * time.Millisecond
	now := s.config.Clock.Elapsed()
	if s.spec.Framing == frame.RTU && now-s.heardAt > abandonedAfter {
		s.in = s.in[:0]
	}
	s.heardAt = now
	if s.config.Faults.Echo {
		s.bursts = append(s.bursts, burst{at: now + s.config.Pace.Time(len(data)), data: slices.Clone(data)})
	}
	s.in = append(s.in, data...)
	s.handleRequests(now)
}

// handleRequests handles each whole request that has come, and skips the noise between them.
func (s *session) handleRequests(now time.Duration) {
	for offset := 0; offset < len(s.in); {
		parsed, size, state := s.spec.Framing.Parse(s.in[offset:], frame.Requests)
		if state == frame.Whole {
			s.handle(parsed, now, size)
			s.dropInput(offset + size)
			offset = 0
			continue
		}
		beginsRequest := state == frame.Partial && offset == 0 && len(parsed.PDU) > 0
		if beginsRequest && s.device(parsed.Unit, s.spec) != nil {
			return // its data could mimic another request
		}
		offset++
	}
	s.dropInput(max(0, len(s.in)-frame.MaxFrame))
}

func (s *session) dropInput(n int) {
	kept := copy(s.in, s.in[n:])
	s.in = s.in[:kept]
}
