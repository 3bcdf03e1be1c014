package judge

import (
	"cmp"
	"math"

	"meterhost/store/reading"
)

// Lengths of time.
const (
	second = int64(1000)
	hour   = 3600 * second
	day    = 24 * hour
)

const (
	// boundMultiple is how many times its own pace a counter can go at the most, and
	// usualMultiple how many times without that being strange.
	boundMultiple = 10
	usualMultiple = 3
	// absurdMultiple is how many ordinary connections a step can amount to and be history.
	// Otherwise garbage would bear itself out.
	absurdMultiple = 1000
	// coincidence is how near to the old meter's value a new one is assumed never to start.
	coincidence = 0.01
	// lateness is by how much the time of a reading may be off.
	lateness = 10 * second
)

// connection is what is known of any ordinary one, in kWh or m³.
type connection struct {
	// most is what it can deliver in an hour: three phases of 63 A, or a G4 gas meter.
	most float64
	// coarsest is the largest last digit that a meter has.
	coarsest float64
	// creep is a rate an hour so small that a meter may show it and not count it.
	creep float64
}

var connections = map[reading.Dimension]connection{
	reading.Energy: {most: 50, coarsest: 100, creep: 0.025},
	reading.Volume: {most: 6, coarsest: 1, creep: 0.01},
}

// Limits is what is known of a counter before any reading. Amounts are in its own unit,
// before the multiplier, and rates are amounts a millisecond.
type Limits struct {
	// Rollover is zero if it is not known.
	Rollover reading.Decimal
	// stated is from maxPower or maxFlow, or 0. ordinary is 0 for a unit with no dimension.
	stated, ordinary float64
	coarsest, creep  float64
	// size is that of the unit, in kWh or m³.
	size float64
}

func limitsOf(m reading.Meter, q *reading.Quantity) Limits {
	l := Limits{Rollover: cmp.Or(m.Rollover, m.Rollovers[q.Name]), coarsest: math.Inf(1)}
	dimension, size := reading.Measure(q.Unit)
	ordinary, known := connections[dimension]
	if !known {
		return l
	}
	stated := m.MaxFlow.Float64()
	if dimension == reading.Energy {
		stated = m.MaxPower.Float64() / 1000
	}
	multiplier := math.Abs(cmp.Or(m.Multiplier.Float64(), 1))
	perHour := 1 / size / float64(hour)
	l.stated = stated * perHour / multiplier
	l.ordinary = ordinary.most * perHour / multiplier
	l.creep = ordinary.creep * perHour / multiplier
	l.coarsest = ordinary.coarsest / size
	l.size = size
	return l
}

// household is the pace of a counter that has no history: 500 W, or 60 litres an hour.
func (l Limits) household() float64 { return l.ordinary / 100 }

// Plain reports whether a step from one reading to the next needs no judging: it is the
// same meter, and has risen by no more than any counter of its kind can.
func (l Limits) Plain(a, b reading.Point) bool {
	sameMeter := a.Serial == b.Serial || a.Serial == "" || b.Serial == ""
	rise := float(b.Number) - float(a.Number)
	return sameMeter && !below(b, a) && rise <= cmp.Or(l.stated, l.ordinary)*float64(b.Time-a.Time)
}

// atMost allows for rounding, so that a verdict on the very limit is the same in any unit.
func atMost(a, b float64) bool { return a <= b+math.Abs(b)*1e-6 }

func below(a, b point) bool { return a.Number.Cmp(b.Number) < 0 }

// float is quicker than Float64, and near enough.
func float(d reading.Decimal) float64 {
	coefficient, exponent, negative := d.Parts()
	f := float64(coefficient) * math.Pow10(exponent)
	if negative {
		return -f
	}
	return f
}
