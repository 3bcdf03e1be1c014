package wire

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Server is a line that listens on a real socket or serial port.
type Server struct {
	// Spec is where it listens, with the port that the system chose for port 0.
	Spec busurl.Spec

	stop context.CancelFunc
	done chan struct{}
	err  error
}

// Listen serves the line until the context ends or the server is closed.
func (l *Line) Listen(ctx context.Context, spec busurl.Spec) (*Server, error) {
	switch spec.Medium {
	case transport.Simulated:
		return nil, problem.Invalidf("nothing outside can reach sim://").
			WithHint("listen on tcp://127.0.0.1:5020 or a serial device")
	case transport.Serial:
		return l.listenOnPort(ctx, spec)
	}
	return l.listenOnSocket(ctx, spec)
}

func (l *Line) listenOnPort(ctx context.Context, spec busurl.Spec) (*Server, error) {
	link, err := transport.Dial(ctx, spec.Port())
	if err != nil {
		return nil, err
	}
	return startServer(ctx, spec, func(ctx context.Context) error { return l.servePort(ctx, link, spec) }), nil
}

func (l *Line) listenOnSocket(ctx context.Context, spec busurl.Spec) (*Server, error) {
	if spec.Address[0] == ':' { // other machines get in only if the address says so
		spec.Address = "127.0.0.1" + spec.Address
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", spec.Address)
	if err != nil {
		return nil, problem.New(problem.Unreachable, "%w", err).WithHint("choose a free port above 1023, such as 5020")
	}
	spec.Address = listener.Addr().String()
	return startServer(ctx, spec, func(ctx context.Context) error { return l.accept(ctx, listener, spec) }), nil
}

func startServer(ctx context.Context, spec busurl.Spec, serve func(context.Context) error) *Server {
	ctx, stop := context.WithCancel(ctx)
	s := &Server{Spec: spec, stop: stop, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		err := serve(ctx)
		if ctx.Err() == nil {
			s.err = problem.New(problem.Unreachable, "lost %s (%w)", spec, err)
		}
	}()
	return s
}

// Wait returns when the server has stopped, with the fault that stopped it, if any.
func (s *Server) Wait() error {
	<-s.done
	return s.err
}

// Close stops the server.
func (s *Server) Close() error {
	s.stop()
	return s.Wait()
}

func (l *Line) accept(ctx context.Context, listener net.Listener, spec busurl.Spec) error {
	var clients sync.WaitGroup
	defer clients.Wait()
	stopWatching := context.AfterFunc(ctx, func() { listener.Close() })
	defer stopWatching()
	var open atomic.Int32
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		isFirst := open.Add(1) == 1
		admitted := isFirst || !l.admitsOnlyOne()
		clients.Go(func() {
			defer conn.Close()
			defer open.Add(-1) // before the client sees the end, and connects again
			if admitted {
				l.serveClient(ctx, conn, spec)
			}
		})
	}
}

func (l *Line) admitsOnlyOne() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.config.Faults.OneConnection
}

func (l *Line) serveClient(ctx context.Context, conn net.Conn, spec busurl.Spec) {
	stopWatching := context.AfterFunc(ctx, func() { conn.Close() })
	defer stopWatching()
	_ = l.Serve(ctx, transport.NewStream(conn), spec) // a client that leaves is no fault
}

var errMoved = errors.New("the devices have moved to other line settings")

// servePort follows the devices when a write gives them all other line settings.
func (l *Line) servePort(ctx context.Context, link transport.Link, spec busurl.Spec) error {
	for {
		err := l.Serve(ctx, link, spec)
		link.Close()
		if !errors.Is(err, errMoved) {
			return err
		}
		station := l.config.Devices[0].Station()
		spec.Line = station.Line
		spec.Framing = station.Framing
		link, err = transport.Dial(ctx, spec.Port())
		if err != nil {
			return err
		}
	}
}

// Serve answers on an open link until it fails or the context ends.
func (l *Line) Serve(ctx context.Context, link transport.Link, spec busurl.Spec) error {
	s := l.newSession(spec)
	buf := make([]byte, frame.MaxFrame)
	for ctx.Err() == nil {
		out, wait, end := s.step()
		if len(out) > 0 {
			if err := link.Write(out); err != nil {
				return err
			}
			continue
		}
		if end != nil {
			return end
		}
		n, err := link.Read(buf, wait)
		if err != nil {
			return err
		}
		if n > 0 {
			l.mu.Lock()
			s.receive(buf[:n])
			l.mu.Unlock()
		}
	}
	return ctx.Err()
}

// step returns bytes to send, or else how long to listen, or why to stop. It takes the line's lock.
func (s *session) step() (out []byte, wait time.Duration, end error) {
	// A link's read cannot be cancelled, so the context is looked at this often.
	const longestWait = 250 * time.Millisecond
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.config.Clock.Elapsed()
	b, _ := s.takeBurst(now)
	hangsUp := b.hangUp && s.spec.Medium != transport.Serial
	at, pending := s.nextEventAt()
	switch {
	case len(b.data) > 0:
		return b.data, 0, nil
	case hangsUp || s.hasIdledOut(now):
		return nil, 0, net.ErrClosed
	case pending:
		return nil, min(longestWait, at-now), nil
	case s.allDevicesMoved():
		return nil, 0, errMoved
	}
	return nil, longestWait, nil
}

// allDevicesMoved reports whether every device is alive, and listens at other line settings.
func (s *session) allDevicesMoved() bool {
	if s.spec.Medium != transport.Serial {
		return false
	}
	for _, d := range s.config.Devices {
		if station := d.Station(); station.Dead || station.hears(s.spec) {
			return false
		}
	}
	return len(s.config.Devices) > 0
}
