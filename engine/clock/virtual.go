package clock

import (
	"context"
	"sync/atomic"
	"time"
)

// Virtual is a clock that moves only when told to. Sleep moves it and returns
// at once, so a background loop must never idle on it.
type Virtual struct {
	start time.Time
	// These are durations. The wall clock shows start, plus elapsed, plus stepped.
	elapsed   atomic.Int64
	stepped   atomic.Int64
	suspended atomic.Int64

	synchronised atomic.Bool
}

// NewVirtual returns a clock that stands at start.
func NewVirtual(start time.Time) *Virtual { return &Virtual{start: start.Round(0)} }

// Now implements Clock.
func (v *Virtual) Now() time.Time {
	return v.start.Add(v.Elapsed() + time.Duration(v.stepped.Load()))
}

// Elapsed implements Clock.
func (v *Virtual) Elapsed() time.Duration { return time.Duration(v.elapsed.Load()) }

// Sleep implements Clock.
func (v *Virtual) Sleep(ctx context.Context, d time.Duration) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	v.Advance(d)
	return nil
}

// Advance lets d pass. Time does not run backwards: a negative d does nothing.
func (v *Virtual) Advance(d time.Duration) { v.elapsed.Add(int64(max(d, 0))) }

// Suspended implements Clock.
func (v *Virtual) Suspended() time.Duration { return time.Duration(v.suspended.Load()) }

// Suspend lets d pass while the machine sleeps.
func (v *Virtual) Suspend(d time.Duration) {
	v.suspended.Add(int64(d))
	v.Step(d)
}

// Synchronised implements Clock.
func (v *Virtual) Synchronised() bool { return v.synchronised.Load() }

// Synchronise has the system vouch for the clock from now on.
func (v *Virtual) Synchronise() { v.synchronised.Store(true) }

// Step sets the wall clock forward or back while no time passes.
func (v *Virtual) Step(d time.Duration) { v.stepped.Add(int64(d)) }
