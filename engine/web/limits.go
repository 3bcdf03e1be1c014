package web

import (
	"context"
	"time"
)

// The length of a page of readings, or of the rows of a bill.
const (
	defaultRows = 1000
	maxRows     = 5000
)

const narrowHint = "ask for less, or use meterhost export, which has no such limit"

// limits bound a request. docs/web.md lists them.
type limits struct {
	// header is the time to send the headers.
	header time.Duration
	// wait is the time to get a turn.
	wait time.Duration
	// query is the time to work out the answer.
	query time.Duration
	// days is the longest range.
	days int
	// rows is the most rows of a bill.
	rows int
	// bytes is the size of the largest CSV or metrics.
	bytes int
}

func defaultLimits() limits {
	return limits{
		header: 10 * time.Second,
		wait:   5 * time.Second,
		query:  time.Minute,
		days:   400,
		rows:   100_000,
		bytes:  64 << 20,
	}
}

// semaphore admits as many requests at once as its capacity.
type semaphore chan struct{}

func (s semaphore) acquire(ctx context.Context, wait time.Duration) bool {
	select {
	case s <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	case <-time.After(wait):
		return false
	}
}

func (s semaphore) release() { <-s }

// acquireAll waits for the running requests, and leaves no room for more.
func (s semaphore) acquireAll() {
	for range cap(s) {
		s <- struct{}{}
	}
}
