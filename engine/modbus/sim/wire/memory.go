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
	spec := busurl.At(port)
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.open(spec)
	// What a meter still has to say reaches whoever listens then, unless a Modbus
	// TCP server has dropped it with the old connection.
	if l.kept != nil && (spec.Framing != frame.TCP || l.config.Faults.Retag) {
		s.replies = l.kept.replies
	}
	if l.kept != nil {
		s.master = l.kept.master
	}
	if l.kept != nil && l.config.Faults.Retag {
		s.held = l.kept.held
	}
	l.kept = s
	return &memoryLink{session: s}, nil
}

type memoryLink struct {
	*session
	unread []byte
	closed bool
}

func (m *memoryLink) Read(p []byte, wait time.Duration) (int, error) {
	c := m.config.Clock
	until := c.Elapsed() + wait
	for {
		next := m.collect(until)
		switch {
		case len(m.unread) > 0:
			n := copy(p, m.unread)
			m.unread = m.unread[n:]
			return n, nil
		case m.closed:
			return 0, io.EOF
		case c.Elapsed() >= until && next >= until:
			return 0, nil
		}
		_ = c.Sleep(context.Background(), next-c.Elapsed()) // a Link's caller keeps waits short, and cancels between them
	}
}

// collect gathers what has arrived, and returns when to look again.
func (m *memoryLink) collect(until time.Duration) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.config.Clock.Elapsed()
	for m.closed = m.closed || m.idle(now); !m.closed; {
		b, ok := m.emit(now)
		if !ok {
			break
		}
		m.unread, m.closed = append(m.unread, b.data...), b.hangUp
	}
	if at, ok := m.due(); ok {
		return min(at, until)
	}
	return until
}

func (m *memoryLink) Write(p []byte) error {
	m.collect(0)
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
