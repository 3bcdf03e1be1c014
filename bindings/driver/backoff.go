package driver

import (
	"fmt"
	"sync"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

// The pause after a step has run away.
const (
	minPause = 30 * time.Second
	maxPause = time.Hour
	// pauseGrowth is by how much a pause is longer than the one before, and than the step took.
	pauseGrowth = 4
)

// backOff keeps a step that has run away from taking the bus again in every poll.
// It tells meters apart, since a driver may fail on what only one of them answers.
type backOff struct {
	clock    clock.Clock
	mu       sync.Mutex
	failures map[digest]failure
}

type failure struct {
	err   error
	pause time.Duration
	// These are in elapsed time.
	at, retryAt time.Duration
}

// keyOf stands for a step with its arguments, on one meter.
func keyOf(t task, io *meter.IO) digest {
	place := ""
	if io != nil {
		place = fmt.Sprintln(io.Spec.Name(), io.Unit)
	}
	return digestOf([]any{t, place})
}

// check returns the error of a step whose next try is not yet due.
func (b *backOff) check(key digest) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if f := b.failures[key]; b.clock.Elapsed() < f.retryAt {
		return f.err
	}
	return nil
}

// note starts a pause, and returns the error with a word on that.
func (b *backOff) note(key digest, err error, took time.Duration) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := problem.From(err)
	if e.Hint != "" {
		e.Hint += "; "
	}
	e.Hint += "the step is paused for a while, or until the file is saved"

	now := b.clock.Elapsed()
	if b.failures == nil {
		b.failures = map[digest]failure{}
	}
	pause := pauseGrowth * max(b.failures[key].pause, took)
	pause = min(max(pause, minPause), maxPause)
	b.postponeAll(now, pauseGrowth*took)
	b.failures[key] = failure{err: e, pause: pause, at: now, retryAt: now + pause}
	return e
}

// postponeAll keeps many meters that fail in turn from filling each other's pauses. It also
// drops the failures of steps that are no longer tried.
func (b *backOff) postponeAll(now, by time.Duration) {
	for key, f := range b.failures {
		f.retryAt = min(f.retryAt+by, f.at+maxPause)
		if now > f.retryAt+maxPause {
			delete(b.failures, key)
		} else {
			b.failures[key] = f
		}
	}
}

func (b *backOff) forget(key digest) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.failures, key)
}
