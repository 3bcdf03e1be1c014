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
		return nil, problem.Invalidf("rs485=true works on Linux only").WithHint("use an adapter that switches direction by itself")
	}
	device := locateDevice(s)
	p, err := openUninherited(s)
	if err != nil {
		return nil, openError(s, err)
	}
	return placedLink{&port{p}, device}, nil
}

// locateDevice identifies the device that a path leads to.
func locateDevice(s Spec) string { return s.Endpoint() }

// port guards against the library's writing to a closed descriptor.
type port struct{ open serial.Port }

func (p *port) Read(buf []byte, wait time.Duration) (n int, err error) {
	if p.open == nil {
		return 0, os.ErrClosed
	}
	defer func() {
		// The library panics on a descriptor above 1023.
		if r := recover(); r != nil {
			err = fmt.Errorf("too many files are open to read a serial port: %v", r)
		}
	}()
	if err := p.open.SetReadTimeout(max(wait, time.Millisecond)); err != nil {
		return 0, err
	}
	return p.open.Read(buf)
}

func (p *port) Write(buf []byte) error {
	if p.open == nil {
		return os.ErrClosed
	}
	_, err := p.open.Write(buf)
	return err
}

func (p *port) Close() error {
	open := p.open
	if p.open = nil; open == nil {
		return os.ErrClosed
	}
	return open.Close()
}
