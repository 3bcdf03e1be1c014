//go:build !linux

package transport

import (
	"fmt"
	"os"
	"time"

	"go.bug.st/serial"

	"meterhost/store/problem"
)

func openSerial(s Spec) (Link, error) {
	if s.RS485 {
		return nil, problem.Invalidf("rs485=true works on Linux only").
			WithHint("use an adapter that switches direction by itself")
	}
	device := locateDevice(s)
	p, err := openUninherited(s)
	if err != nil {
		return nil, openError(s, err)
	}
	return locatedLink{Link: &serialLink{port: p}, endpoint: device}, nil
}

// locateDevice identifies the device that a path leads to.
func locateDevice(s Spec) string { return s.Endpoint() }

// serialLink guards against the library's writing to a closed descriptor.
type serialLink struct {
	// port is nil after Close.
	port serial.Port
}

func (l *serialLink) Read(buf []byte, wait time.Duration) (n int, err error) {
	if l.port == nil {
		return 0, os.ErrClosed
	}
	defer func() {
		// The library panics on a descriptor above 1023.
		if r := recover(); r != nil {
			err = fmt.Errorf("too many files are open to read a serial port: %v", r)
		}
	}()
	if err := l.port.SetReadTimeout(max(wait, time.Millisecond)); err != nil {
		return 0, err
	}
	return l.port.Read(buf)
}

func (l *serialLink) Write(buf []byte) error {
	if l.port == nil {
		return os.ErrClosed
	}
	_, err := l.port.Write(buf)
	return err
}

func (l *serialLink) Close() error {
	if l.port == nil {
		return os.ErrClosed
	}
	err := l.port.Close()
	l.port = nil
	return err
}
