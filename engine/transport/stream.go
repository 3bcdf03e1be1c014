package transport

import (
	"errors"
	"io"
	"os"
	"time"
)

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
	// writeBy is the write deadline that is set.
	writeBy time.Time
}

const (
	// shortestWait lets a read reach the kernel: one whose deadline has passed never does.
	shortestWait = 200 * time.Microsecond
	// writeLimit is the longest that a write may block.
	writeLimit = 2 * time.Second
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
