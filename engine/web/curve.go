package web

import (
	"cmp"
	"slices"
	"time"

	"meterhost/store/reading"
)

// curve is what a chart needs of a quantity. Each value is a stored one, at its
// true time in Unix milliseconds.
type curve struct {
	// Count is how many values the range has.
	Count  int               `json:"count"`
	Times  []int64           `json:"times"`
	Values []reading.Decimal `json:"values"`
	// Gaps has the times of the values on either side of each gap.
	Gaps [][2]int64 `json:"gaps"`
}

// What counts as a gap. docs/web.md has the rule.
const (
	// gapNeighbours is how many steps on each side a step is compared with.
	gapNeighbours = 5
	// gapJitter is how much longer than usual a step may be by chance, in milliseconds.
	gapJitter = 2000
	// loneGap is the longest step that is no gap when there is none to compare it with.
	loneGap = 16 * time.Minute
)

// curveBuilder reduces any number of points to a curve, in bounded memory. Each
// column keeps its extremes, so no peak is lost, and its longest gap.
type curveBuilder struct {
	from, length int64
	columns      []column
	count        int
	first, last  reading.Point
	// window has the points that wait for their successors, from next on, and a
	// few before them.
	window []reading.Point
	next   int
}

type column struct {
	used      bool
	low, high reading.Point
	// gapStart and gapEnd are both zero if the column has no gap.
	gapStart, gapEnd reading.Point
}

func (c *column) gapLength() int64 { return c.gapEnd.Time - c.gapStart.Time }

func (c *column) add(p reading.Point) {
	if !c.used || p.Number.Cmp(c.low.Number) < 0 {
		c.low = p
	}
	if !c.used || p.Number.Cmp(c.high.Number) >= 0 {
		c.high = p
	}
	c.used = true
}

func newCurveBuilder(from, to int64, width int) *curveBuilder {
	return &curveBuilder{from: from, length: to - from, columns: make([]column, width)}
}

// add takes the next points of the range, by rising time.
func (b *curveBuilder) add(points []reading.Point) {
	b.window = append(b.window, points...)
	b.advance(len(b.window) - gapNeighbours)
	unneeded := max(0, b.next-gapNeighbours-1)
	b.window = slices.Delete(b.window, 0, unneeded)
	b.next -= unneeded
}

// advance puts the points of the window before end into their columns.
func (b *curveBuilder) advance(end int) {
	for ; b.next < end; b.next++ {
		p := b.window[b.next]
		c := &b.columns[(p.Time-b.from)*int64(len(b.columns))/b.length]
		c.add(p)
		if b.count == 0 {
			b.first = p
		} else if p.Time-b.last.Time > c.gapLength() && gapBefore(b.window, b.next) {
			c.gapStart = b.last
			c.gapEnd = p
		}
		b.last = p
		b.count++
	}
}

// gapBefore reports whether the step up to points[i] is much longer than most of
// the steps on each side of it. Asking both sides tells a gap from a change of pace.
func gapBefore(points []reading.Point, i int) bool {
	step := points[i].Time - points[i-1].Time
	if len(points) == 2 {
		return step > loneGap.Milliseconds()
	}
	before := points[max(0, i-1-gapNeighbours):i]
	after := points[i:min(len(points), i+1+gapNeighbours)]
	return standsOut(step, before) && standsOut(step, after)
}

// standsOut reports whether a step is over 1.75 times at least half of those between the points.
func standsOut(step int64, points []reading.Point) bool {
	muchShorter := 0
	for i := 1; i < len(points); i++ {
		other := points[i].Time - points[i-1].Time
		if other*7/4+gapJitter < step {
			muchShorter++
		}
	}
	return 2*muchShorter >= len(points)-1
}

func (b *curveBuilder) finish() curve {
	b.advance(len(b.window))
	result := curve{Count: b.count, Times: []int64{}, Values: []reading.Decimal{}, Gaps: [][2]int64{}}
	var kept []reading.Point
	for _, c := range b.columns {
		if c.used {
			kept = append(kept, c.low, c.high)
		}
		if c.gapLength() > 0 {
			kept = append(kept, c.gapStart, c.gapEnd)
			result.Gaps = append(result.Gaps, [2]int64{c.gapStart.Time, c.gapEnd.Time})
		}
	}
	if b.count > 0 {
		kept = append(kept, b.first, b.last)
	}
	slices.SortFunc(kept, func(p, q reading.Point) int { return cmp.Compare(p.Time, q.Time) })
	for _, p := range slices.Compact(kept) {
		result.Times = append(result.Times, p.Time)
		result.Values = append(result.Values, p.Number)
	}
	return result
}
