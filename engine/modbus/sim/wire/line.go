// Package wire is the device side of a bus: it hands requests to simulated
// devices, and paces and spoils their replies as real lines and gateways do. It
// works in memory on any clock, and on real sockets and ports. It knows nothing
// of meters.
package wire

import (
	"math/rand/v2"
	"sync"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// Station is where a device listens.
type Station struct {
	Unit uint8
	// AnyUnit is for a network device that ignores the unit id.
	AnyUnit bool
	// Line and Framing count on a serial line only, and only with a baud rate.
	Line    transport.Line
	Framing frame.Framing
	// Dead devices hear nothing.
	Dead bool
}

// Device is something on a line. Its station may change with a write.
type Device interface {
	frame.Handler
	Station() Station
}

// At puts a handler at a fixed unit.
func At(unit uint8, h frame.Handler) Device { return fixed{h, unit} }

type fixed struct {
	frame.Handler
	unit uint8
}

func (f fixed) Station() Station { return Station{Unit: f.unit} }

// Config describes a line.
type Config struct {
	Clock   clock.Clock
	Devices []Device
	Faults  Faults
	// Pace gives frames the time that they take at its baud rate, if it has one.
	Pace transport.Line
	// Delay is how long a device thinks before it replies.
	Delay time.Duration
	Seed  uint64
	// MasterReads is what a second master asks for, in turn. By default that is two
	// registers where the client first read some.
	MasterReads []frame.Request
}

// Line is devices that share a bus.
type Line struct {
	mu     sync.Mutex
	config Config
	random *rand.Rand
	// kept is the in-memory session whose pending replies outlive a connection.
	kept *session
}

// New returns a line.
func New(c Config) *Line {
	return &Line{config: c, random: rand.New(rand.NewPCG(c.Seed, 1))}
}

// SetFaults changes how the line misbehaves from the next request on.
func (l *Line) SetFaults(f Faults) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.config.Faults = f
}

// Add puts another device on the line.
func (l *Line) Add(d Device) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.config.Devices = append(l.config.Devices, d)
}

func (l *Line) hits(share float64) bool { return share > 0 && l.random.Float64() < share }

func (s Station) hears(spec busurl.Spec) bool {
	return !s.Dead && (spec.Medium != transport.Serial || s.Line.Baud == 0 || s.Line == spec.Line && s.Framing == spec.Framing)
}

// device finds who answers to a unit. A device that ignores the unit id does so
// only when it is alone.
func (l *Line) device(unit uint8, spec busurl.Spec) Device {
	var found Device
	for _, d := range l.config.Devices {
		switch s := d.Station(); {
		case !s.hears(spec):
		case s.Unit == unit:
			return d
		case s.AnyUnit && len(l.config.Devices) == 1:
			found = d
		}
	}
	return found
}

// serve applies the faults that lie in the device rather than on the line.
func (l *Line) serve(d Device, r frame.Request) ([]byte, error) {
	f := &l.config.Faults
	registers := r.Function.Reads() && !r.Function.Bits()
	switch {
	case l.hits(f.Busy):
		return nil, frame.Busy
	case registers && f.MaxRead > 0 && int(r.Count) > f.MaxRead:
		return nil, frame.IllegalValue
	case registers && f.Hole > 0 && f.Hole >= int(r.Address) && f.Hole < int(r.Address)+int(r.Count):
		return nil, frame.IllegalAddress
	}
	data, err := d.Serve(r)
	switch {
	case err != nil || !registers:
	case f.ZeroBlocks && r.Count > 4:
		data = make([]byte, len(data))
	case l.hits(f.Miscount):
		if r.Count == frame.MaxRegisters || r.Count > 1 && l.hits(0.5) {
			return data[2:], nil
		}
		data = append([]byte{0xDE, 0xAD}, data...)
	}
	return data, err
}
