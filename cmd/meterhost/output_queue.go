package main

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"time"
)

const (
	maxQueuedLines = 4096
	// A long line is queued only behind a few others, which bounds the queue's memory.
	longLineBytes      = 16 << 10
	maxLinesBeforeLong = 16
	// flushTimeout is how long a host that ends waits for the reader of its output.
	flushTimeout = 2 * time.Second
)

// outputQueue stands between a host and its output. At first, writes go straight through.
// After start they never block, so that a reader that has stopped, such as a pager,
// costs lines and not readings.
type outputQueue struct {
	w io.Writer

	mu sync.Mutex
	// lines is nil while writes go straight through.
	lines   chan []byte
	drained chan struct{}
	// dropped counts the lines since the last one that was queued.
	dropped int
}

func (q *outputQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.lines == nil {
		return q.w.Write(line)
	}
	switch {
	case !q.hasRoomFor(line):
		q.dropped++
	case q.dropped > 0:
		q.lines <- fmt.Appendf(nil, "meterhost: %d lines were dropped, as nothing read them\n%s", q.dropped, line)
		q.dropped = 0
	default:
		q.lines <- slices.Clone(line)
	}
	return len(line), nil
}

func (q *outputQueue) hasRoomFor(line []byte) bool {
	if len(line) > longLineBytes {
		return len(q.lines) < maxLinesBeforeLong
	}
	return len(q.lines) < maxQueuedLines
}

func (q *outputQueue) start() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lines = make(chan []byte, maxQueuedLines)
	q.drained = make(chan struct{})
	go drainLines(q.w, q.lines, q.drained)
}

func drainLines(w io.Writer, lines <-chan []byte, drained chan<- struct{}) {
	defer close(drained)
	for line := range lines {
		_, _ = w.Write(line) // there is nowhere to report it
	}
}

// flush waits a little for what is queued. Later writes go straight through or, if the
// reader is still stuck, nowhere.
func (q *outputQueue) flush() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.lines == nil {
		return
	}
	close(q.lines)
	q.lines = nil
	select {
	case <-q.drained:
	case <-time.After(flushTimeout):
		q.w = io.Discard
	}
}
