// Package spool sorts more values than fit in memory, by meter and time, through
// a file. Values that tie keep their order. It knows nothing of the database.
package spool

import (
	"bufio"
	"cmp"
	"container/heap"
	"io"
	"os"
	"slices"

	"meterhost/store/reading"
)

// Item is one value. Meter and Quantity are the caller's own numbers.
type Item struct {
	Meter, Quantity uint32
	Time            int64
	Line            int
	Number          reading.Decimal
	// Serial has at most reading.MaxName bytes.
	Serial string
}

func compare(a, b *Item) int {
	if a.Meter != b.Meter {
		return cmp.Compare(a.Meter, b.Meter)
	}
	return cmp.Compare(a.Time, b.Time)
}

const (
	// runLength is how many items are sorted in memory and written as one run.
	runLength = 1 << 16
	// maxItem is more than the bytes of any item.
	maxItem = 64 + reading.MaxName
)

// Spool is a file of sorted runs.
type Spool struct {
	file *os.File
	out  *bufio.Writer
	// items has the next run. Order has their indexes, which are cheaper to sort.
	items []Item
	order []int32
	// ends has the offset behind each run.
	ends []int64
	size int64
}

// New returns a spool that writes to an empty file.
func New(file *os.File) *Spool { return &Spool{file: file, out: bufio.NewWriterSize(file, 64<<10)} }

// Add adds a value.
func (s *Spool) Add(item Item) error {
	s.items = append(s.items, item)
	if len(s.items) == runLength {
		return s.writeRun()
	}
	return nil
}

// writeRun sorts the items in memory and moves them to the file.
func (s *Spool) writeRun() error {
	s.order = s.order[:0]
	for i := range s.items {
		s.order = append(s.order, int32(i))
	}
	slices.SortFunc(s.order, func(a, b int32) int { return cmp.Or(compare(&s.items[a], &s.items[b]), int(a-b)) })
	previous := &Item{}
	var b []byte
	for _, at := range s.order {
		item := &s.items[at]
		b = appendItem(b[:0], item, previous)
		if _, err := s.out.Write(b); err != nil {
			return err
		}
		s.size += int64(len(b))
		previous = item
	}
	s.items = s.items[:0]
	s.ends = append(s.ends, s.size)
	return s.out.Flush()
}

// Each visits all values in order. It can be called again.
func (s *Spool) Each(visit func(*Item) error) error {
	if len(s.items) > 0 {
		if err := s.writeRun(); err != nil {
			return err
		}
	}
	s.items, s.order = nil, nil // merging needs neither
	open, err := s.openRuns()
	if err != nil {
		return err
	}
	for len(open) > 0 {
		r := open[0]
		if err := visit(&r.item); err != nil {
			return err
		}
		meter, time := r.item.Meter, r.item.Time
		more, err := r.next()
		switch {
		case err != nil:
			return err
		case !more:
			heap.Pop(&open)
		case r.item.Meter != meter || r.item.Time != time: // or else the run is still on top
			heap.Fix(&open, 0)
		}
	}
	return nil
}

// openRuns returns the heap of all runs, each at its first item.
func (s *Spool) openRuns() (runs, error) {
	var open runs
	start := int64(0)
	for i, end := range s.ends {
		r := &run{number: i, in: bufio.NewReader(io.NewSectionReader(s.file, start, end-start))}
		if _, err := r.next(); err != nil {
			return nil, err
		}
		open = append(open, r)
		start = end
	}
	heap.Init(&open)
	return open, nil
}
