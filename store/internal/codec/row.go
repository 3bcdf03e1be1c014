// Package codec turns the rows of one meter into bytes and back: one at a time
// for the journal, and as columns for blocks. What it writes is the stored
// format, so a decoder here must never change its meaning. It knows nothing of
// bbolt, checksums or the names of quantities.
//
// row.go has the types, fields.go the varints and strings, and journal.go one row.
// A block is built in layers: block*.go split rows into columns, numbers.go and
// float.go turn a column of decimals into integers, ints.go makes those small, and
// rice.go packs them into bits.
package codec

import (
	"cmp"
	"slices"

	"meterhost/store/reading"
)

// MaxValues is the most values that one row can have.
const MaxValues = 4096

// Row is a reading as it is stored.
type Row struct {
	// Time is in Unix milliseconds.
	Time int64
	// Seq rises with each row that is stored for a meter.
	Seq     uint64
	Shape   *Shape
	Numbers []reading.Decimal
}

// Shape is what many rows have in common. It is never changed.
type Shape struct {
	Serial string
	// IDs has the quantity of each of a row's numbers.
	IDs []uint32
}

// Compare orders rows by time, and then as they were stored.
func Compare(a, b Row) int {
	if a.Time != b.Time {
		return cmp.Compare(a.Time, b.Time)
	}
	return cmp.Compare(a.Seq, b.Seq)
}

func (s *Shape) equal(other *Shape) bool {
	return s == other || s.Serial == other.Serial && slices.Equal(s.IDs, other.IDs)
}

// Filter picks quantities. Nil picks all.
type Filter func(id uint32) bool

// None is the filter for those who want only times.
func None(uint32) bool { return false }

// narrow returns the part of s that f picks.
func (f Filter) narrow(s *Shape) *Shape {
	if f == nil {
		return s
	}
	picked := &Shape{Serial: s.Serial}
	for _, id := range s.IDs {
		if f(id) {
			picked.IDs = append(picked.IDs, id)
		}
	}
	return picked
}

// Decoder collects decoded rows. They are valid until Reset.
type Decoder struct {
	Rows []Row

	filter Filter
	// numbers backs the Numbers of the rows.
	numbers []reading.Decimal

	// These hold the columns of a block while it is decoded.
	column      []reading.Decimal
	ints, other []int64
	shapeOf     []int64

	// The journal's last shape: as stored, whole and narrowed.
	shapeBytes    []byte
	whole, picked *Shape
}

// Reset forgets the rows and sets which quantities the next ones will have.
func (d *Decoder) Reset(f Filter) {
	d.Rows = d.Rows[:0]
	d.numbers = d.numbers[:0]
	d.filter = f
	d.whole = nil
}

// take returns room for n numbers without moving those given out before.
func (d *Decoder) take(n int) []reading.Decimal {
	used := len(d.numbers)
	if used+n > cap(d.numbers) {
		d.numbers = make([]reading.Decimal, 0, max(n, 2*cap(d.numbers)))
		used = 0
	}
	d.numbers = d.numbers[:used+n]
	return d.numbers[used : used+n : used+n]
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
