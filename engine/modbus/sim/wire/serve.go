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
	var serve func(context.Context) error
	switch spec.Medium {
	case transport.Simulated:
		return nil, problem.Invalidf("nothing outside can reach sim://").WithHint("listen on tcp://127.0.0.1:5020 or a serial device")
	case transport.Serial:
		link, err := transport.Dial(ctx, spec.Port())
		if err != nil {
			return nil, err
		}
		serve = func(ctx context.Context) error { return l.servePort(ctx, link, spec) }
	default:
		if spec.Address[0] == ':' {
			spec.Address = "127.0.0.1" + spec.Address
		}
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", spec.Address)
		if err != nil {
			return nil, problem.New(problem.Unreachable, "%w", err).WithHint("choose a free port above 1023, such as 5020")
		}
		spec.Address = listener.Addr().String()
		serve = func(ctx context.Context) error { return l.accept(ctx, listener, spec) }
	}
	ctx, stop := context.WithCancel(ctx)
	s := &Server{Spec: spec, stop: stop, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		if err := serve(ctx); ctx.Err() == nil {
			s.err = problem.New(problem.Unreachable, "lost %s (%w)", spec, err)
		}
	}()
	return s, nil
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
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	var open atomic.Int32
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		l.mu.Lock()
		refused := open.Add(1) > 1 && l.config.Faults.OneConnection
		l.mu.Unlock()
		clients.Go(func() {
			defer conn.Close()
			defer open.Add(-1)
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			if !refused {
				_ = l.Serve(ctx, transport.NewStream(conn), spec) // a client that leaves is no fault
			}
		})
	}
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
		spec.Line, spec.Framing = station.Line, station.Framing
		if link, err = transport.Dial(ctx, spec.Port()); err != nil {
			return err
		}
	}
}

// Serve answers on an open link until it fails or the context ends.
func (l *Line) Serve(ctx context.Context, link transport.Link, spec busurl.Spec) error {
	s, buf := l.open(spec), make([]byte, frame.MaxFrame)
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

// step returns bytes to send, or else how long to listen, or why to stop.
func (s *session) step() (out []byte, wait time.Duration, end error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.config.Clock.Elapsed()
	b, _ := s.emit(now)
	wait = 250 * time.Millisecond
	at, pending := s.due()
	switch {
	case len(b.data) > 0:
		return b.data, 0, nil
	case s.spec.Medium != transport.Serial && b.hangUp, s.idle(now):
		return nil, 0, net.ErrClosed
	case pending:
		return nil, min(wait, at-now), nil
	case s.moved():
		return nil, 0, errMoved
	}
	return nil, wait, nil
}

func (s *session) moved() bool {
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
