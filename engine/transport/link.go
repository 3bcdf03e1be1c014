package transport

import (
	"context"
	"errors"
	"net"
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
	return dialTCP(ctx, s)
}

func dialTCP(ctx context.Context, s Spec) (Link, error) {
	// A lost SYN is sent again after a second, so a short reply time-out is too short here.
	const shortestTimeout = 3 * time.Second
	host, port, _ := net.SplitHostPort(s.Address)
	if host == "" || port == "0" { // such an address is only for listening
		return nil, problem.Invalidf("%s lacks a host or a port", s).WithHint("write them as in tcp://192.0.2.20:502")
	}
	dialer := net.Dialer{Timeout: max(s.Timeout, shortestTimeout)}
	conn, err := dialer.DialContext(ctx, "tcp", s.Address)
	if err != nil && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, problem.New(problem.Unreachable, "cannot connect to %s (%w)", s, rootCause(err)).
			WithHint("check the address and port, and that no other client holds the device's only connection")
	}
	return locatedLink{Link: NewStream(conn), endpoint: conn.RemoteAddr().String()}, nil
}

// rootCause drops the layers that repeat the address. It keeps that of a failed look-up, which
// says that the name is at fault.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil && !strings.HasPrefix(err.Error(), "lookup ") {
		err = errors.Unwrap(err)
	}
	return err
}
