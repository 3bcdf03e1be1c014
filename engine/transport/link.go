package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"meterhost/store/problem"
)

// Link is an open port or connection. One goroutine at a time may use it, and
// that goes for Close too.
type Link interface {
	// Read waits at most wait for bytes. It returns 0 and no error if none came.
	Read(p []byte, wait time.Duration) (int, error)
	Write(p []byte) error
	Close() error
}

// Dialer opens the link of a bus.
type Dialer func(context.Context, Spec) (Link, error)

// Dial opens a serial port or a TCP connection.
func Dial(ctx context.Context, s Spec) (Link, error) {
	if s.Medium == Serial {
		return openSerial(s)
	}
	if host, port, _ := net.SplitHostPort(s.Address); host == "" || port == "0" {
		return nil, problem.Invalidf("%s lacks a host or a port", s).WithHint("write them as in tcp://192.0.2.20:502")
	}
	// A lost SYN is sent again after a second, so a short reply time-out is too short here.
	dialer := net.Dialer{Timeout: max(s.Timeout, 3*time.Second)}
	conn, err := dialer.DialContext(ctx, "tcp", s.Address)
	if ctx.Err() != nil && err != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, problem.New(problem.Unreachable, "cannot connect to %s (%w)", s, rootCause(err)).
			WithHint("check the address and port, and that no other client holds the device's only connection")
	}
	return placedLink{NewStream(conn), conn.RemoteAddr().String()}, nil
}

// rootCause drops the layers that repeat the address.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil && !strings.HasPrefix(err.Error(), "lookup ") {
		err = errors.Unwrap(err)
	}
	return err
}

// Stream is a connection or file that has deadlines.
type Stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// NewStream makes a Link of a Stream.
func NewStream(s Stream) Link { return &stream{Stream: s} }

type stream struct {
	Stream
	writeBy time.Time
}

const (
	// shortestWait lets a read reach the kernel: one whose deadline has passed never does.
	shortestWait = 200 * time.Microsecond
	writeLimit   = 2 * time.Second
)

func (s *stream) Read(p []byte, wait time.Duration) (int, error) {
	if err := s.SetReadDeadline(time.Now().Add(max(wait, shortestWait))); err != nil {
		return 0, err
	}
	n, err := s.Stream.Read(p)
	if n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		return n, nil
	}
	return 0, rootCause(err)
}

func (s *stream) Write(p []byte) error {
	// Moving a deadline costs more than reading the clock, so it moves in strides.
	if time.Until(s.writeBy) < writeLimit/2 {
		s.writeBy = time.Now().Add(writeLimit)
		if err := s.SetWriteDeadline(s.writeBy); err != nil {
			return err
		}
	}
	_, err := s.Stream.Write(p)
	return rootCause(err)
}
