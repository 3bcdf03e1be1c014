package transport

import (
	"fmt"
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
