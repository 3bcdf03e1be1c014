package billing

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"meterhost/store/reading"
)

// exchange is a change of meter between two readings.
type exchange struct {
	// index is that of the new meter's first reading.
	index                int
	oldSerial, newSerial string
	// recorded is set if a correction states it. The rest is from that.
	recorded     bool
	time, slack  int64
	final, first *point
	reason       string
}

func firstAt(points []point, t int64) int {
	return sort.Search(len(points), func(i int) bool { return points[i].Time >= t })
}

// serialChanges finds where the serial number changes for good. A blank serial
// says nothing, and one that soon gives way to the earlier one is overwritten.
func serialChanges(points []point) []exchange {
	var found []exchange
	last := -1
	for i := range points {
		if points[i].Serial == "" {
			continue
		}
		if last >= 0 && points[i].Serial != points[last].Serial {
			old := points[last].Serial
			flicker := untilReturn(points[i:], old)
			for k := range flicker {
				points[i+k].Serial = old
			}
			if flicker == 0 {
				index := oddestStep(points, last, i)
				found = append(found, exchange{index: index, oldSerial: old, newSerial: points[i].Serial})
			}
		}
		last = i
	}
	return found
}

// untilReturn counts the readings before a serial comes back, if it soon does.
func untilReturn(points []point, serial string) int {
	for i := 1; i < len(points) && brief(points[:i]); i++ {
		if points[i].Serial == serial {
			return i
		}
	}
	return 0
}

// oddestStep picks the likeliest place for an exchange among readings without a
// serial: the deepest fall, or else the fastest rise.
func oddestStep(points []point, from, to int) int {
	best := to
	for i := to - 1; i > from && brief(points[i:to]); i-- {
		r, bestRate := rate(points[i-1], points[i]), rate(points[best-1], points[best])
		if r < min(bestRate, 0) || bestRate >= 0 && r > 2*bestRate {
			best = i
		}
	}
	return best
}

// exchanges joins what the serial numbers show with what was recorded.
func exchanges(points []point, quantity string, corrections []reading.Correction) []exchange {
	all := serialChanges(points)
	for _, c := range corrections {
		e := exchange{
			recorded:  true,
			time:      c.From.UnixMilli(),
			oldSerial: c.OldSerial,
			newSerial: c.NewSerial,
			reason:    c.Reason,
		}
		if n, ok := c.Final[quantity]; ok {
			e.final = &point{Number: n}
		}
		if n, ok := c.First[quantity]; ok {
			e.first = &point{Number: n}
		}
		e.index = firstAt(points, e.time)
		if i := e.sameAs(points, all); i >= 0 {
			e.index = all[i].index
			e.oldSerial = all[i].oldSerial
			e.newSerial = all[i].newSerial
			all = slices.Delete(all, i, i+1)
		} else {
			e.index = e.bestFit(points)
		}
		e.settle(points)
		all = append(all, e)
	}
	slices.SortStableFunc(all, func(a, b exchange) int {
		return cmp.Or(cmp.Compare(a.index, b.index), cmp.Compare(a.time, b.time))
	})
	return all
}

// distance is how far the stated time lies from the step to points[i].
func (e exchange) distance(points []point, i int) int64 {
	return max(points[i-1].Time-e.time, e.time-points[i].Time, 0)
}

// sameAs finds the change of serial that a recorded exchange describes, or -1.
// People state the time roughly, and often only the day.
func (e exchange) sameAs(points []point, seen []exchange) int {
	best, nearest := -1, horizon+1
	for i, other := range seen {
		if !other.recorded && e.distance(points, other.index) < nearest {
			best, nearest = i, e.distance(points, other.index)
		}
	}
	return best
}

// bestFit returns the step at the stated time, unless one nearby is clearly the
// step from the final reading to the first.
func (e exchange) bestFit(points []point) int {
	misfit := func(i int) (sum float64) {
		if e.final != nil && i > 0 {
			sum += math.Abs(rise(points[i-1], *e.final))
		}
		if e.first != nil && i < len(points) {
			sum += math.Abs(rise(*e.first, points[i]))
		}
		return sum
	}
	// The final reading is often among the readings too, under the same date.
	onSameDay := e.index < len(points) && points[e.index].Time-e.time < day
	isFinal := onSameDay && e.final != nil && points[e.index].Number == e.final.Number
	if isFinal && misfit(e.index+1) < misfit(e.index) {
		e.index++
	}
	best, least := e.index, misfit(e.index)/2
	for i := max(firstAt(points, e.time-horizon), 1); i < len(points) && e.distance(points, i) <= horizon; i++ {
		if m := misfit(i); m < least && m < math.Abs(rise(points[i-1], points[i]))/2 {
			best, least = i, m
		}
	}
	return best
}

// settle moves the exchange's time between the readings on either side of it.
// What remains uncertain of it is their distance, from an hour up to a day.
func (e *exchange) settle(points []point) {
	e.slack = day
	if e.index > 0 && e.index < len(points) {
		e.slack = min(max(points[e.index].Time-points[e.index-1].Time, hour), day)
	}
	if e.index > 0 {
		e.time = max(e.time, points[e.index-1].Time)
	}
	if e.index < len(points) {
		e.time = min(e.time, points[e.index].Time)
	}
	if e.final != nil {
		e.final.Time, e.final.Serial = e.time, e.oldSerial
	}
	if e.first != nil {
		e.first.Time, e.first.Serial = e.time, e.newSerial
	}
}

// fitFinal drops the readings above the recorded final one, which is often noted
// with fewer digits. It reports false if they are too many for that to be so.
func (j *judge) fitFinal(points []point, final point) ([]point, bool) {
	n := len(points)
	for n > 0 && below(final, points[n-1]) {
		n--
	}
	if n < len(points) && (n == 0 || final.Time-points[n].Time > horizon) {
		return points, false
	}
	j.ignore(points[n:], "above the recorded final reading")
	return points[:n], true
}

// fitFirst is fitFinal for the new meter.
func (j *judge) fitFirst(points []point, first point) ([]point, bool) {
	n := 0
	for n < len(points) && below(points[n], first) {
		n++
	}
	if n > 0 && points[n-1].Time-first.Time > horizon {
		return points, false
	}
	j.ignore(points[:n], "below the recorded first reading")
	return points[n:], true
}

func (e exchange) describe() string {
	text := "meter exchanged"
	if e.oldSerial != "" || e.newSerial != "" {
		text += " from " + cmp.Or(e.oldSerial, "?") + " to " + cmp.Or(e.newSerial, "?")
	}
	if e.reason != "" {
		text += " (" + e.reason + ")"
	}
	return text
}
