package protocol

import (
	"context"
	"time"
)

// Simulator is a Protocol that check and rehearse can use with no port.
type Simulator interface {
	// Simulated returns the same protocol with another dialer: each of its buses leads
	// to simulated meters in memory.
	Simulated() Protocol
}

// Simulated is a Meter with a simulated one at the far end of its bus.
type Simulated interface {
	// SetDead cuts it off the bus, or joins it again. It keeps counting.
	SetDead(dead bool)
	// SetGlitch has every counter read 0, or ends that.
	SetGlitch(on bool)
	// Exchange puts in a new meter: another serial number, and counters at 0.
	Exchange(ctx context.Context) error
	// Cost is what reading some quantities would take on the real line.
	Cost(quantities []string) Cost
}

// Cost is what a reading takes of a line.
type Cost struct {
	Requests int
	Time     time.Duration
}

// AnyAddress is a Meter that may take every request on its bus for its own.
type AnyAddress interface {
	IgnoresAddress() bool
}
