package wire

import (
	"slices"
	"time"

	"meterhost/engine/modbus/frame"
)

// reply is a frame that waits for its time, or the end of the connection in its place.
type reply struct {
	at     time.Duration
	unit   uint8
	frame  frame.Frame
	hangUp bool
	// foreign marks a frame that is a second master's request, or the reply to one.
	foreign bool
}

// burst is bytes that reach the client together, or the end of the connection.
type burst struct {
	at     time.Duration
	data   []byte
	hangUp bool
}

// enqueue keeps each unit's replies in order. Another unit's may overtake them.
func (s *session) enqueue(r reply) {
	for _, earlier := range s.replies {
		if earlier.unit == r.unit {
			r.at = max(r.at, earlier.at)
		}
	}
	s.insertByTime(r)
}

func (s *session) insertByTime(r reply) {
	i := slices.IndexFunc(s.replies, func(later reply) bool { return later.at > r.at })
	if i < 0 {
		i = len(s.replies)
	}
	s.replies = slices.Insert(s.replies, i, r)
}

// nextEventAt returns when the session next has something to do, if it has.
func (s *session) nextEventAt() (_ time.Duration, pending bool) {
	hasMaster := s.hasMaster()
	switch {
	case len(s.bursts) > 0:
		return s.bursts[0].at, true
	case len(s.replies) > 0 && (!hasMaster || s.replies[0].at < s.master.nextAt):
		return s.replies[0].at, true
	}
	return s.master.nextAt, hasMaster
}

// takeBurst removes and returns the next burst for the client, if its time has come.
func (s *session) takeBurst(now time.Duration) (_ burst, due bool) {
	s.runMaster(now)
	if len(s.bursts) == 0 && len(s.replies) > 0 && s.replies[0].at <= now {
		r := s.replies[0]
		s.replies = slices.Delete(s.replies, 0, 1)
		s.bursts = s.spoil(r)
		s.repliedUnit = r.unit
		s.repliedAt = s.bursts[len(s.bursts)-1].at
	}
	if len(s.bursts) == 0 || s.bursts[0].at > now {
		return burst{}, false
	}
	b := s.bursts[0]
	s.bursts = s.bursts[1:]
	return b, true
}
