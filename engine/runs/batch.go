package runs

import (
	"sync"
	"time"
)

const (
	// BatchAge is how long readings wait for slower buses, to share their commit.
	BatchAge = 3 * time.Second
	// batchSize is how many readings are stored without waiting for more.
	batchSize = 1024
)

// batch gathers the outcomes of a run's buses, since a commit costs the same for one
// reading as for hundreds.
type batch struct {
	// expected is how many outcomes the whole run has.
	expected int
	store    func([]outcome)

	// flushMu admits one flush, so that the last ends after all others.
	flushMu sync.Mutex

	mu       sync.Mutex
	outcomes []outcome
	// timer flushes them at BatchAge.
	timer *time.Timer
}

func (b *batch) add(o outcome) {
	b.mu.Lock()
	if b.outcomes == nil {
		b.outcomes = make([]outcome, 0, min(b.expected, batchSize))
		// In real time, since waiting on a virtual clock would move it.
		b.timer = time.AfterFunc(BatchAge, b.flush)
	}
	b.outcomes = append(b.outcomes, o)
	full := len(b.outcomes) == batchSize
	b.mu.Unlock()
	if full {
		b.flush()
	}
}

// flush returns when all that has been added is stored.
func (b *batch) flush() {
	b.flushMu.Lock()
	defer b.flushMu.Unlock()
	b.mu.Lock()
	outcomes := b.outcomes
	b.outcomes = nil
	if outcomes != nil {
		b.timer.Stop()
	}
	b.mu.Unlock()
	if outcomes != nil {
		b.store(outcomes)
	}
}
