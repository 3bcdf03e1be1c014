package judge

import (
	"cmp"
	"regexp"
	"slices"
	"sort"
	"strings"

	"meterhost/store/reading"
)

// A counter that stands still is idle, or its readings are stale. If the meter's power or
// flow is stored too, that tells which.

// stallFinder looks at a standstill. If more than least has flowed in it while none of the
// meter's counters moved, it returns since when, and how much from then through a later
// time. Otherwise it returns from and 0.
type stallFinder func(from, to, through int64, least func() float64) (since int64, flowed float64)

func noStall(from, _, _ int64, _ func() float64) (int64, float64) { return from, 0 }

// gauge shows a counter's rate, as the sum of some of its meter's quantities.
type gauge struct {
	parts []*reading.Quantity
	// direction is the sign of what the counter counts.
	direction float64
	// others are the meter's other counters that could have taken what it shows.
	others []string
}

var activeEnergy = regexp.MustCompile(`^(?:energy_(?:import|export|total)(_l\d)?(?:_t\d)?|(?:heat|cooling)_energy)$`)

// gaugeName returns the quantity that shows a counter's rate, or "".
func gaugeName(counter *reading.Quantity) string {
	if match := activeEnergy.FindStringSubmatch(counter.Name); match != nil {
		return "power" + match[1]
	}
	if dimension, _ := reading.Measure(counter.Unit); dimension == reading.Volume {
		return "flow"
	}
	return ""
}

func gaugeOf(counter *reading.Quantity, stored map[string]*reading.Quantity) gauge {
	g := gauge{direction: 1}
	if strings.Contains(counter.Name, "export") {
		g.direction = -1
	}
	name := gaugeName(counter)
	g.parts = []*reading.Quantity{stored[name]}
	if g.parts[0] == nil {
		g.parts = []*reading.Quantity{stored[name+"_l1"], stored[name+"_l2"], stored[name+"_l3"]}
	}
	if slices.Contains(g.parts, nil) {
		return gauge{}
	}
	for _, q := range stored {
		if q.Name != counter.Name && gaugeName(q) == name {
			g.others = append(g.others, q.Name)
		}
	}
	return g
}

// stall is a stallFinder.
func (w *window) stall(from, to, through int64, least func() float64) (int64, float64) {
	if _, flowed := w.flowed(from, to); flowed == 0 {
		return from, 0 // and the other counters need not be loaded
	}
	still := from
	for _, name := range w.gauge.others {
		still = stillSince(w.column(name), still, to)
	}
	since, flowed := w.flowed(still, to)
	if flowed == 0 || atMost(flowed, least()) {
		return from, 0
	}
	_, flowed = w.flowed(since, through)
	return since, flowed
}

// flowed adds up the gauge, in the counter's direction and unit. Between two of its readings
// it takes the lesser, so that a brief load is not taken for a lasting one.
func (w *window) flowed(from, to int64) (since int64, sum float64) {
	if w.gauge.parts == nil || w.size == 0 {
		return 0, 0
	}
	times := w.column(w.gauge.parts[0].Name)
	previous := 0.0
	for i := firstAt(times, from); i < len(times) && times[i].Time <= to; i++ {
		current := w.rateAt(times[i].Time)
		if rate := min(previous, current); !atMost(rate, w.creep) {
			since = cmp.Or(since, times[i-1].Time)
			sum += rate * float64(times[i].Time-times[i-1].Time)
		}
		previous = current
	}
	return since, sum
}

// rateAt is 0 unless each part of the gauge was read at that time.
func (w *window) rateAt(t int64) (rate float64) {
	for _, q := range w.gauge.parts {
		points := w.column(q.Name)
		i := firstAt(points, t)
		if i == len(points) || points[i].Time != t {
			return 0
		}
		rate += float(points[i].Number) * reading.RateSize(q.Unit)
	}
	return rate * w.gauge.direction / w.size / float64(hour)
}

// stillSince returns from when on, between two times, a counter is known not to have moved.
func stillSince(points []point, from, to int64) int64 {
	if len(points) == 0 {
		return from
	}
	i := firstAt(points, to)
	if i == len(points) {
		return to
	}
	for i > 0 && points[i].Time > from && points[i-1].Number == points[i].Number {
		i--
	}
	return min(max(points[i].Time, from), to)
}

func firstAt(points []point, t int64) int {
	return sort.Search(len(points), func(i int) bool { return points[i].Time >= t })
}
