package judge

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"meterhost/store/reading"
)

// roughly is how far out the time of a recorded exchange may be. People often state only the day.
const roughly = 2 * day

// Why readings give way to a recorded one.
const (
	reasonBelowFirst = "below the recorded first reading"
	reasonAboveFinal = "above the recorded final reading"
)

// exchange is a change of meter between two readings.
type exchange struct {
	// index is that of the new meter's first reading.
	index                int
	time                 int64
	oldSerial, newSerial string
	// recorded is set if a correction states it. The rest is from that.
	recorded     bool
	final, first *point
	reason       string
	// slack is what remains uncertain of its time.
	slack int64
}

// findExchanges joins what the serial numbers show with what was recorded.
func (c Counter) findExchanges(points []point, recorded []reading.Correction) []exchange {
	all := c.serialChanges(points)
	for _, correction := range recorded {
		e := exchange{
			time:      correction.From.UnixMilli(),
			oldSerial: correction.OldSerial,
			newSerial: correction.NewSerial,
			recorded:  true,
			final:     recordedPoint(correction.Final, c.quantity),
			first:     recordedPoint(correction.First, c.quantity),
			reason:    correction.Reason,
		}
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

func recordedPoint(values map[string]reading.Decimal, quantity string) *point {
	if number, given := values[quantity]; given {
		return &point{Number: number}
	}
	return nil
}

// distance is how far the stated time lies from the step to points[i].
func (e exchange) distance(points []point, i int) int64 {
	return max(points[i-1].Time-e.time, e.time-points[i].Time, 0)
}

// sameAs finds the change of serial number that a recorded exchange describes, or -1.
func (e exchange) sameAs(points []point, seen []exchange) int {
	best, nearest := -1, roughly+1
	for i, other := range seen {
		if !other.recorded && e.distance(points, other.index) < nearest {
			best, nearest = i, e.distance(points, other.index)
		}
	}
	return best
}

// bestFit returns the step at the stated time, unless one nearby is clearly the step from
// the final reading to the first.
func (e exchange) bestFit(points []point) int {
	apart := func(a, b point) float64 { return math.Abs(float(a.Number) - float(b.Number)) }
	misfit := func(i int) (sum float64) {
		if e.final != nil && i > 0 {
			sum += apart(points[i-1], *e.final)
		}
		if e.first != nil && i < len(points) {
			sum += apart(*e.first, points[i])
		}
		return sum
	}
	best := firstAt(points, e.time)
	// The final reading is often among the readings too, under the same date.
	sameDay := best < len(points) && points[best].Time-e.time < day
	if sameDay && e.final != nil && points[best].Number == e.final.Number && misfit(best+1) < misfit(best) {
		best++
	}
	least := misfit(best) / 2
	for i := max(firstAt(points, e.time-roughly), 1); i < len(points) && e.distance(points, i) <= roughly; i++ {
		if m := misfit(i); m < least && m < apart(points[i-1], points[i])/2 {
			best, least = i, m
		}
	}
	return best
}

// settle moves the exchange's time between the readings on either side of it.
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

// beginAt puts an exchange's recorded first reading before the new meter's. Readings just
// below it give way, since it is often noted with fewer digits.
func (t *teller) beginAt(e *exchange, points []point) ([]point, Edge) {
	if e == nil || e.first == nil {
		return points, e.edge(Exchange, "first reading not recorded")
	}
	n := 0
	for n < len(points) && below(points[n], *e.first) {
		n++
	}
	if n > 0 && points[n-1].Time-e.time > roughly {
		return points, e.edge(Contradicted, "but readings contradict the recorded first reading %s", e.first.Number)
	}
	t.ignore(points[:n], reasonBelowFirst)
	return slices.Concat([]point{*e.first}, points[n:]), e.edge(Recorded, "from its recorded first reading")
}

// endAt is beginAt for the old meter.
func (t *teller) endAt(e *exchange, points []point) ([]point, Edge) {
	if e == nil || e.final == nil {
		return points, e.edge(Exchange, "final reading not recorded")
	}
	n := len(points)
	for n > 0 && below(*e.final, points[n-1]) {
		n--
	}
	if n < len(points) && (n == 0 || e.time-points[n].Time > roughly) {
		return points, e.edge(Contradicted, "but readings contradict the recorded final reading %s", e.final.Number)
	}
	t.ignore(points[n:], reasonAboveFinal)
	return slices.Concat(points[:n], []point{*e.final}), e.edge(Recorded, "to its recorded final reading")
}

// edge is the end of the readings if there is no exchange.
func (e *exchange) edge(kind EdgeKind, format string, args ...any) Edge {
	if e == nil {
		return Edge{}
	}
	text := "meter exchanged"
	if e.oldSerial != "" || e.newSerial != "" {
		text += " from " + cmp.Or(e.oldSerial, "?") + " to " + cmp.Or(e.newSerial, "?")
	}
	if e.reason != "" {
		text += " (" + e.reason + ")"
	}
	return Edge{Kind: kind, Time: e.time, Detail: text + ", " + fmt.Sprintf(format, args...)}
}
