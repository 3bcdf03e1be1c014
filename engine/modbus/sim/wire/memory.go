package wire

import (
	"context"
	"io"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// Dial connects to the line in memory. It is a transport.Dialer.
func (l *Line) Dial(_ context.Context, port transport.Spec) (transport.Link, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.newSession(busurl.At(port))
	if l.lastDialled != nil {
		s.takeOver(l.lastDialled)
	}
	l.lastDialled = s
	return &memoryLink{session: s}, nil
}

// takeOver keeps what outlives a connection.
func (s *session) takeOver(old *session) {
	s.master = old.master
	// What a meter still has to say reaches whoever listens then, unless a Modbus
	// TCP server has dropped it with the old connection. A gateway that retags does not.
	retags := s.config.Faults.Retag
	if s.spec.Framing != frame.TCP || retags {
		s.replies = old.replies
	}
	if retags {
		s.heldBack = old.heldBack
	}
}

// memoryLink is the client's end of a session in memory.
type memoryLink struct {
	*session
	unread []byte
	closed bool
}

func (m *memoryLink) Read(p []byte, wait time.Duration) (int, error) {
	clock := m.config.Clock
	until := clock.Elapsed() + wait
	for {
		next := m.collect(until)
		switch {
		case len(m.unread) > 0:
			n := copy(p, m.unread)
			m.unread = m.unread[n:]
			return n, nil
		case m.closed:
			return 0, io.EOF
		case clock.Elapsed() >= until && next >= until:
			return 0, nil
		}
		// A Link's caller keeps its waits short, and cancels between them.
		_ = clock.Sleep(context.Background(), next-clock.Elapsed())
	}
}

// collect gathers what has arrived, and returns when to look again, at the latest at until.
func (m *memoryLink) collect(until time.Duration) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.config.Clock.Elapsed()
	if m.hasIdledOut(now) {
		m.closed = true
	}
	for !m.closed {
		b, due := m.takeBurst(now)
		if !due {
			break
		}
		m.unread = append(m.unread, b.data...)
		m.closed = b.hangUp
	}
	if at, pending := m.nextEventAt(); pending {
		return min(at, until)
	}
	return until
}

func (m *memoryLink) Write(p []byte) error {
	m.collect(0) // the connection may have ended since the last read
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed { // as on a socket, the loss shows at the next read
		m.receive(p)
	}
	return nil
}

func (m *memoryLink) Close() error {
	m.closed = true
	return nil
}
