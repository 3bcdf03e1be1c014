// Package clock is where the engine gets time from, so that rehearsals and
// tests can run in virtual time. It knows nothing of meters or schedules.
package clock

import (
	"context"
	"time"
)

// Clock tells the time and waits.
type Clock interface {
	// Now is the wall clock. It can step either way, so it stamps and schedules
	// but never measures.
	Now() time.Time
	// Elapsed is the time since the clock was made. It never steps.
	Elapsed() time.Duration
	// Sleep waits until d has elapsed, or returns the context's error.
	Sleep(ctx context.Context, d time.Duration) error
	// Suspended is how long the machine has slept. Elapsed leaves that out.
	Suspended() time.Duration
	// Synchronised reports whether the system vouches for Now.
	Synchronised() bool
}

// System returns the machine's clock.
func System() Clock { return system{start: time.Now()} }

type system struct{ start time.Time }

// Now drops the monotonic reading, which would hide a step from Sub and Before.
func (system) Now() time.Time { return time.Now().Round(0) }

func (s system) Elapsed() time.Duration { return time.Since(s.start) }

func (system) Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
