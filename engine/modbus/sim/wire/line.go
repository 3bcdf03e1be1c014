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
	// mu guards the line and all its sessions.
	mu     sync.Mutex
	config Config
	random *rand.Rand
	// lastDialled is the latest session in memory. The next one takes over what it had pending.
	lastDialled *session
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

// happens draws whether something with this chance happens now.
func (l *Line) happens(chance float64) bool { return chance > 0 && l.random.Float64() < chance }

func (l *Line) coinToss() bool { return l.happens(0.5) }

// hears reports whether the device understands a client with these settings.
func (s Station) hears(spec busurl.Spec) bool {
	if s.Dead {
		return false
	}
	if spec.Medium != transport.Serial || s.Line.Baud == 0 {
		return true
	}
	return s.Line == spec.Line && s.Framing == spec.Framing
}

// device returns who answers to a unit, or nil. A device that ignores the unit id does so
// only when it is alone.
func (l *Line) device(unit uint8, spec busurl.Spec) Device {
	alone := len(l.config.Devices) == 1
	for _, d := range l.config.Devices {
		station := d.Station()
		addressed := station.Unit == unit || station.AnyUnit && alone
		if addressed && station.hears(spec) {
			return d
		}
	}
	return nil
}
