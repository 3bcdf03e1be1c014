package billing

import (
	"sort"

	"github.com/quagmt/udecimal"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

// place is a position on a track: a reading, or a moment between two.
type place struct {
	time  int64
	value udecimal.Decimal
	// rounding is what an interpolated value lacks of the exact one.
	rounding udecimal.Decimal
	run      int
	// The place lies between these points, or on one if they are the same.
	before, after int
}

func (p place) interpolated() bool { return p.before != p.after }

// exact converts a stored number, rounded to at most the given decimal places.
func exact(d reading.Decimal, digits uint8) udecimal.Decimal {
	coef, exp, neg := d.Parts()
	for ; exp < -maxDigits; exp++ {
		coef /= 10
	}
	n := udecimal.MustFromUint64(coef, uint8(max(-exp, 0)))
	for ; exp > 0; exp-- {
		n = n.Mul64(10)
	}
	if neg {
		n = n.Neg()
	}
	return n.RoundHAZ(digits)
}

func (t *track) value(i int) udecimal.Decimal { return exact(t.Points[i].Number, t.meter.digits()) }

// at returns the place of points[i].
func (t *track) at(i int) place {
	r := sort.Search(len(t.Runs), func(r int) bool { return t.Runs[r].Last >= i })
	return place{time: t.Points[i].Time, value: t.value(i), run: r, before: i, after: i}
}

// locate finds the place of a boundary: the nearest reading within the
// tolerance, or else a point on the line between two. A later boundary never has
// an earlier place. If there is none, next is the first point after it.
func (t *track) locate(boundary, tolerance int64) (p place, next int, ok bool) {
	next = sort.Search(len(t.Points), func(i int) bool { return t.Points[i].Time >= boundary })
	early, late := int64(noLimit), int64(noLimit)
	if next > 0 {
		early = boundary - t.Points[next-1].Time
	}
	if next < len(t.Points) {
		late = t.Points[next].Time - boundary
	}
	switch {
	case early <= min(late, tolerance):
		return t.at(next - 1), next, true
	case late <= tolerance:
		return t.at(next), next, true
	case next == 0 || next == len(t.Points):
		return p, next, false
	}
	p, ok = t.interpolate(boundary, next)
	return p, next, ok
}

// minInterpolatedDigits keeps a watt-hour of a value in kWh, or a litre of one in m³.
const minInterpolatedDigits = 3

// interpolate finds the place of a boundary that lies between points[next] and the one
// before. There is none across a reset or an exchange.
func (t *track) interpolate(boundary int64, next int) (p place, ok bool) {
	p = t.at(next - 1)
	r := t.Runs[p.run]
	leavesRun := r.Last < next
	if leavesRun && r.Closes.Kind != judge.Rollover {
		return p, false
	}
	limit := exact(t.rollover, t.meter.digits())
	target := t.value(next)
	if leavesRun {
		target = target.Add(limit)
	}
	elapsed := uint64(boundary - p.time)
	gap := uint64(t.Points[next].Time - p.time)
	share, _ := target.Sub(p.value).Mul64(elapsed).Div64(gap) // the gap is never 0
	digits := min(max(p.value.PrecUint(), target.PrecUint(), minInterpolatedDigits), t.meter.digits())

	p.time = boundary
	p.value = p.value.Add(share.RoundHAZ(digits))
	p.rounding = share.Sub(share.RoundHAZ(digits))
	p.after = next
	if leavesRun && p.value.GreaterThan(limit) {
		p.run++
		p.value = p.value.Sub(limit)
	}
	return p, true
}

// rolloverTime estimates when the counter passed its limit, between points[i] and
// the next.
func (t *track) rolloverTime(i int) int64 {
	a, b := t.Points[i], t.Points[i+1]
	toLimit := t.rollover.Sub(a.Number).Float64()
	counted := toLimit + b.Number.Float64()
	if counted <= 0 || b.Number.IsZero() {
		return b.Time
	}
	elapsed := int64(float64(b.Time-a.Time) * toLimit / counted)
	nearestSecond := (a.Time + elapsed + second/2) / second * second
	return min(max(nearestSecond, a.Time), b.Time)
}

func (t *track) runStart(r int) place {
	first := t.Runs[r].First
	if t.Runs[r].Opens.Kind != judge.Rollover {
		return t.at(first)
	}
	return place{time: t.rolloverTime(first - 1), value: udecimal.Zero, run: r, before: first - 1, after: first}
}

func (t *track) runEnd(r int) place {
	last := t.Runs[r].Last
	if t.Runs[r].Closes.Kind != judge.Rollover {
		return t.at(last)
	}
	limit := exact(t.rollover, t.meter.digits())
	return place{time: t.rolloverTime(last), value: limit, run: r, before: last, after: last + 1}
}
