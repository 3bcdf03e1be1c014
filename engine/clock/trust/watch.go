package trust

import (
	"time"

	"meterhost/engine/clock"
)

// earliest is before any time that a working clock shows to this program.
var earliest = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Slack is the error of the clock that does not matter to a bill.
const Slack = 5 * time.Minute

// watch notices when the wall clock steps, and says when it cannot be right.
type watch struct {
	clock clock.Clock
	// floor is a time that the host has seen pass in an earlier run.
	floor time.Time
	// origin is the wall time at which Elapsed was 0, as of the last look.
	origin    time.Time
	suspended time.Duration
	// vouched says that the system has vouched for the clock since it was last set.
	vouched bool
}

// Sight is one look at the clock.
type Sight struct {
	Now time.Time
	// Trusted is false while the clock shows a time that has already passed.
	Trusted bool
	// Step is by how much the clock has been set since the last look.
	Step time.Duration
	// Vouched says that the system has called the clock synchronised since it was last
	// set by more than Slack.
	Vouched bool
}

// newWatch starts to watch a clock, which is not believed before floor unless the
// system vouches for it.
func newWatch(c clock.Clock, floor time.Time) *watch {
	now := c.Now()
	return &watch{clock: c, floor: floor, origin: now.Add(-c.Elapsed()), suspended: c.Suspended()}
}

func (w *watch) look() Sight {
	const jitter = 2 * time.Second
	s := Sight{Now: w.clock.Now()}
	origin := s.Now.Add(-w.clock.Elapsed())
	suspended := w.clock.Suspended()
	step := origin.Sub(w.origin) - (suspended - w.suspended) // sleep moves the origin too, and is no step
	if step.Abs() > jitter {
		s.Step = step
	}
	if s.Step.Abs() > Slack {
		w.vouched = false
	}
	w.vouched = w.vouched || w.clock.Synchronised()
	s.Trusted = w.vouched || !s.Now.Before(w.floor.Add(-Slack))
	s.Vouched = w.vouched
	w.origin = origin
	w.suspended = suspended
	return s
}
