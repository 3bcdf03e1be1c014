// Package transport opens the serial ports and TCP connections that bus URLs lead to,
// and reads the parts of such a URL that every protocol has. It moves bytes, and knows
// nothing of protocols or meters.
package transport

import (
	"fmt"
	"strings"
	"time"
)

// Medium is what carries a bus's bytes.
type Medium uint8

// The media.
const (
	Network Medium = iota
	Serial
	Simulated
)

// Spec says which port or socket to open, and how.
type Spec struct {
	// Scheme is that of the bus's URL, such as rtu+tcp.
	Scheme string
	Medium Medium
	// Address is a host and port, or a device.
	Address string
	// Line is that of a serial port.
	Line Line
	// RS485 has the kernel switch the direction of a serial port.
	RS485 bool
	// Timeout is how long a reply may take. Connecting may take at least as long.
	Timeout time.Duration
}

// Name is the bus's URL without its options.
func (s Spec) Name() string { return s.Scheme + "://" + s.Address }

// String names the bus in messages.
func (s Spec) String() string {
	if s.Medium == Serial {
		return fmt.Sprintf("%s at %s", s.Address, s.Line)
	}
	return s.Name()
}

// Line is how characters go over a serial line.
type Line struct {
	Baud     int
	DataBits int
	Parity   string // none, even or odd
	StopBits int
}

func (l Line) String() string {
	return fmt.Sprintf("%d %d%s%d", l.Baud, l.DataBits, strings.ToUpper(l.Parity[:1]), l.StopBits)
}

// Time returns how long n characters take. A line with no baud rate takes none.
func (l Line) Time(n int) time.Duration {
	if l.Baud == 0 {
		return 0
	}
	const startBit = 1
	bits := startBit + l.DataBits + l.StopBits
	if l.Parity != "none" {
		bits++
	}
	return time.Duration(n*bits) * time.Second / time.Duration(l.Baud)
}
