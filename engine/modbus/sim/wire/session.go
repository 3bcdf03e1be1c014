package wire

import (
	"cmp"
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
	spec busurl.Spec
	in   []byte
	// replies wait for their time, and bursts are the pieces of the one on its way.
	replies []reply
	bursts  []burst

	openedAt, heardAt, spokeAt time.Duration
	spoke                      uint8
	transaction                uint16
	requestSize                int

	// held has, by unit, the reply that a gateway which is behind gives to the next request.
	held   map[uint8][]byte
	master master
}

type reply struct {
	at     time.Duration
	unit   uint8
	frame  frame.Frame
	hangUp bool
	// foreign marks a frame that is a second master's request, or the reply to one.
	foreign bool
}

type burst struct {
	at     time.Duration
	data   []byte
	hangUp bool
}

func (l *Line) open(spec busurl.Spec) *session {
	now := l.config.Clock.Elapsed()
	return &session{Line: l, spec: spec, openedAt: now, heardAt: now, spokeAt: now - time.Hour, held: map[uint8][]byte{}}
}

// idle reports whether the connection has been dropped for want of requests.
func (s *session) idle(now time.Duration) bool {
	return s.config.Faults.Idle > 0 && s.spec.Medium != transport.Serial && now-s.heardAt > s.config.Faults.Idle
}

// receive takes bytes from the client.
func (s *session) receive(data []byte) {
	const abandoned = 500 * time.Millisecond
	now := s.config.Clock.Elapsed()
	if now-s.heardAt > abandoned && s.spec.Framing == frame.RTU {
		s.in = s.in[:0]
	}
	s.heardAt = now
	if s.config.Faults.Echo {
		s.bursts = append(s.bursts, burst{at: now + s.config.Pace.Time(len(data)), data: slices.Clone(data)})
	}
	s.in = append(s.in, data...)
	for i := 0; i < len(s.in); i++ {
		parsed, size, state := s.spec.Framing.Parse(s.in[i:], frame.Requests)
		if state == frame.Partial && i == 0 && len(parsed.PDU) > 0 && s.device(parsed.Unit, s.spec) != nil {
			return
		}
		if state == frame.Whole {
			s.handle(parsed, now, size)
			s.in, i = s.in[:copy(s.in, s.in[i+size:])], -1
		}
	}
	s.in = s.in[:copy(s.in, s.in[max(0, len(s.in)-frame.MaxFrame):])]
}

func (s *session) handle(request frame.Frame, now time.Duration, size int) {
	f, unit := &s.config.Faults, request.Unit
	s.transaction = request.Transaction
	s.requestSize = len(request.PDU)
	if s.collides(now) {
		return
	}
	if now-s.openedAt < f.Deaf || f.Gap > 0 && now-s.spokeAt < f.Gap || unit != s.spoke && f.UnitGap > 0 && now-s.spokeAt < f.UnitGap {
		return
	}
	if r, err := request.Request(); err == nil && unit == 0 && !r.Function.Reads() && s.spec.Framing != frame.TCP {
		for _, d := range s.config.Devices {
			if d.Station().hears(s.spec) {
				_, _ = d.Serve(r) // nobody answers a broadcast
			}
		}
		return
	}
	r := reply{at: now + s.config.Pace.Time(size) + s.config.Delay, unit: unit}
	switch d := s.device(unit, s.spec); {
	case d == nil && s.spec.Framing != frame.TCP:
		return
	case d == nil:
		r.frame = request.Refuse(frame.GatewayTarget)
	case s.hits(f.Offline):
		r.frame = request.Refuse(frame.GatewayPath + frame.Exception(s.random.IntN(2)))
	case s.hits(f.Hangup):
		r.hangUp = true
	default:
		if !s.answer(d, request, &r) {
			return
		}
		s.noteAnswered(request, r.frame)
	}
	if !r.hangUp {
		r.frame = s.fallBehind(r.frame)
	}
	s.enqueue(r)
}

// answer fills in a device's reply, and reports whether it is sent.
func (s *session) answer(d Device, request frame.Frame, r *reply) bool {
	f := &s.config.Faults
	r.frame = frame.Answer(frame.HandlerFunc(func(q frame.Request) ([]byte, error) { return s.serve(d, q) }), request)
	exception, refused := r.frame.Exception()
	if s.hits(f.Lost) || f.Silent && refused && exception <= frame.IllegalValue {
		return false
	}
	if s.hits(f.Late) {
		half := cmp.Or(f.LateBy, 3*time.Second) / 2
		r.at += half + time.Duration(s.random.Int64N(int64(half)+1))
	}
	return true
}

// fallBehind returns what a gateway passes on when the meter has given this reply. One
// that is behind passes on the reply before. A Modbus TCP gateway gives that the present
// request's header, so there it may be another unit's.
func (s *session) fallBehind(fresh frame.Frame) frame.Frame {
	share := s.config.Faults.Behind
	if share == 0 || s.spec.Medium == transport.Serial {
		clear(s.held)
		return fresh
	}
	queue := fresh.Unit
	if s.spec.Framing == frame.TCP {
		queue = 0
	}
	stale, behind := s.held[queue]
	if behind || s.hits(share) {
		s.held[queue] = fresh.PDU
	}
	if behind {
		fresh.PDU = stale
	}
	return fresh
}

// enqueue keeps each unit's replies in order. Another unit's may overtake them.
func (s *session) enqueue(r reply) {
	for _, earlier := range s.replies {
		if earlier.unit == r.unit {
			r.at = max(r.at, earlier.at)
		}
	}
	s.insert(r)
}

// insert keeps the replies in the order of their times.
func (s *session) insert(r reply) {
	i := slices.IndexFunc(s.replies, func(later reply) bool { return later.at > r.at })
	if i < 0 {
		i = len(s.replies)
	}
	s.replies = slices.Insert(s.replies, i, r)
}

// due returns when the session next has something to do.
func (s *session) due() (time.Duration, bool) {
	asking := s.masterIsActive()
	switch {
	case len(s.bursts) > 0:
		return s.bursts[0].at, true
	case len(s.replies) > 0 && (!asking || s.replies[0].at < s.master.nextAt):
		return s.replies[0].at, true
	}
	return s.master.nextAt, asking
}

// emit returns the next burst for the client, if its time has come.
func (s *session) emit(now time.Duration) (burst, bool) {
	s.runMaster(now)
	if len(s.bursts) == 0 && len(s.replies) > 0 && s.replies[0].at <= now {
		r := s.replies[0]
		s.replies = slices.Delete(s.replies, 0, 1)
		s.bursts, s.spoke = s.spoil(r), r.unit
		s.spokeAt = s.bursts[len(s.bursts)-1].at
	}
	if len(s.bursts) == 0 || s.bursts[0].at > now {
		return burst{}, false
	}
	b := s.bursts[0]
	s.bursts = s.bursts[1:]
	return b, true
}
