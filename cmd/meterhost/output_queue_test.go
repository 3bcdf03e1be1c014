package main

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
)

// stuckReader takes nothing until it is released.
type stuckReader struct {
	output
	released chan struct{}
}

func (r *stuckReader) Write(p []byte) (int, error) {
	<-r.released
	return r.output.Write(p)
}

// newStuckQueue returns an empty queue, whose reader is stuck at the line "first".
func newStuckQueue() (*outputQueue, *stuckReader) {
	reader := &stuckReader{released: make(chan struct{})}
	q := &outputQueue{w: reader}
	q.start()
	fmt.Fprintln(q, "first")
	synctest.Wait()
	return q, reader
}

func TestAFullQueueDropsLinesAndSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, reader := newStuckQueue()
		for range 4096 + 5 {
			fmt.Fprintln(q, "line")
		}
		close(reader.released)
		synctest.Wait()
		fmt.Fprintln(q, "next")
		q.flush()
		fmt.Fprintln(q, "last")
		const end = "meterhost: 5 lines were dropped, as nothing read them\nnext\nlast\n"
		expectText(t, reader.String(), "first\n"+strings.Repeat("line\n", 4096)+end)
	})
}

func TestAQueueHoldsOnlyAFewLongLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, reader := newStuckQueue()
		for range 20 {
			fmt.Fprintln(q, strings.Repeat("x", 20_000))
		}
		fmt.Fprintln(q, "short")
		close(reader.released)
		q.flush()
		expectMatch(t, reader.String(), `^first\n(x+\n){16}meterhost: 4 lines were dropped.*\nshort\n$`)
	})
}

func TestAStuckReaderDoesNotKeepAHostFromEnding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, reader := newStuckQueue()
		q.flush()
		fmt.Fprintln(q, "too late")
		close(reader.released)
		synctest.Wait()
		expectText(t, reader.String(), "first\n")
	})
}
