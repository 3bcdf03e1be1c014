package billing

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"meterhost/store/reading"
)

// rhythm is how often a meter is read, and which rows it is billed by.
type rhythm struct {
	name string
	next func(time.Time) time.Time
	// A history lasts for one of some numbers of days.
	days []int
	// rows is the shorter of two lengths of a row, and perRow how many readings make the longer.
	rows   string
	perRow int
}

func every(d time.Duration) func(time.Time) time.Time {
	return func(t time.Time) time.Time { return t.Add(d) }
}

func everyMonths(n int) func(time.Time) time.Time {
	return func(t time.Time) time.Time { return t.AddDate(0, n, 0) }
}

var rhythms = []rhythm{
	{"minute", every(time.Minute), []int{10, 20}, "day", 5 * 1440},
	{"15 minutes", every(15 * time.Minute), []int{30, 90}, "day", 30 * 96},
	{"hour", every(time.Hour), []int{60, 180}, "day", 30 * 24},
	{"day", every(24 * time.Hour), []int{91, 364}, "week", 28},
	{"month", everyMonths(1), []int{366, 1100}, "month", 12},
	{"year", everyMonths(12), []int{1830, 2930}, "year", 2},
}

// sample is one reading. Values are in last digits.
type sample struct {
	time int64
	// used is what the consumer has really used by then, and shown what was stored.
	used, shown int64
	serial      string
	// watts is the power that was stored.
	watts float64
	// absent says that no reading was stored.
	absent bool
}

// life is a meter's history with a known truth.
type life struct {
	*rand.Rand
	consumer consumer
	rhythm   rhythm
	display  display
	samples  []sample
	// boundaries has the indexes of the samples at which rows begin and end.
	boundaries []int

	multiplier int64
	// most is the consumer's highest rate, and stated says that the site tells of it.
	most   float64
	stated bool
	// limit is the stated roll-over, in last digits, or 0.
	limit       int64
	storesPower bool
	faults      []fault
}

func newLife(r *rand.Rand) *life {
	l := &life{Rand: r, consumer: pick(r, consumers...), rhythm: pick(r, rhythms...), multiplier: 1}
	l.display = pick(r, l.consumer.displays...)
	var use load
	use, l.most = l.consumer.newLoad(r)
	l.stated = r.IntN(3) == 0
	l.storesPower = l.display.unit != "m³" && l.display.unit != "l" && r.IntN(2) == 0
	if l.most > 100 && l.display.size == 1 && l.display.exponent < 0 {
		l.multiplier = pick[int64](r, 1, 40, 200)
	}
	l.live(use)

	// It has been in service for up to ten years, or is new.
	last := l.samples[len(l.samples)-1]
	perYear := float64(last.used) * float64(365*day) / float64(last.time-l.samples[0].time)
	start := int64(perYear*pick(r, 0, 0.02, 0.3, 2, 10)*between(r, 0.5, 1)) + pick[int64](r, 0, 1234)
	serial := pick(r, "", "A")
	for i := range l.samples {
		l.samples[i].shown = start + l.samples[i].used
		l.samples[i].serial = serial
	}
	if r.IntN(2) == 0 {
		// A display has room for ten years at full load, or for the meter's whole life.
		room := max(l.most*87600/l.digit(), 2*float64(start+last.used))
		l.limit = int64(math.Pow10(int(math.Log10(room)) + 1))
	}
	return l
}

// digit is what one last digit stands for, in kWh or m³.
func (l *life) digit() float64 {
	return math.Pow10(l.display.exponent) * l.display.size * float64(l.multiplier)
}

// live lets the consumer use what it uses, and reads its meter.
func (l *life) live(use load) {
	at := time.Date(2026, time.Month(1+l.IntN(12)), 1, 0, 0, 0, 0, time.UTC)
	switch l.rhythm.rows {
	case "week":
		at = at.AddDate(0, 0, int(8-at.Weekday())%7)
	case "year":
		at = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	end := at.AddDate(0, 0, pick(l.Rand, l.rhythm.days...))
	// The load is looked at each hour, or each three where a history lasts for years.
	longest := time.Hour
	if l.rhythm.perRow <= 12 {
		longest = 3 * time.Hour
	}
	used, rate := 0.0, use(at, 1)
	for !at.After(end) {
		midnight := at.Hour() == 0 && at.Minute() == 0
		if midnight && (l.rhythm.rows != "week" || at.Weekday() == time.Monday) {
			l.boundaries = append(l.boundaries, len(l.samples))
		}
		l.samples = append(l.samples, sample{time: at.UnixMilli(), used: int64(used / l.digit()), watts: 1000 * rate})
		for next := l.rhythm.next(at); at.Before(next); {
			step := min(next.Sub(at), longest)
			rate = use(at, step.Hours())
			used += rate * step.Hours()
			at = at.Add(step)
		}
	}
}

func (l *life) decimal(digits int64) reading.Decimal {
	return reading.FromInt(digits, l.display.exponent)
}

// source stores the history.
func (l *life) source() *memory {
	m := reading.Meter{Multiplier: reading.FromInt(l.multiplier, 0), Rollover: l.decimal(l.limit)}
	if l.stated {
		m.MaxFlow = reading.FromInt(int64(math.Ceil(1100*l.most)), -3)
		m.MaxPower = m.MaxFlow.Shift(3)
	}
	var points, power []point
	for _, s := range l.samples {
		if s.absent {
			continue
		}
		points = append(points, point{Time: s.time, Number: l.decimal(s.shown), Serial: s.serial})
		watts := int64(s.watts) / l.multiplier
		if l.consumer.quantity == "energy_export" {
			watts = -watts
		}
		power = append(power, point{Time: s.time, Number: reading.FromInt(watts, 0)})
	}
	source := oneMeter(m, points)
	source.counter = &reading.Quantity{Name: l.consumer.quantity, Unit: l.display.unit, Kind: reading.Counter}
	if l.storesPower {
		source.power = power
	}
	return source
}

// queries asks for the short rows, and then for each long one.
func (l *life) queries() []Query {
	ranged := func(first, last int) Query {
		at := func(i int) string { return time.UnixMilli(l.samples[i].time).UTC().Format(time.RFC3339) }
		return inRange(at(first), at(last))
	}
	last := l.boundaries[len(l.boundaries)-1]
	short := ranged(0, last)
	short.Every = l.rhythm.rows
	all := []Query{short}
	for first := 0; first+l.rhythm.perRow <= last; first += l.rhythm.perRow {
		all = append(all, ranged(first, first+l.rhythm.perRow))
	}
	return all
}

func (l *life) index(t time.Time) int {
	i, _ := slices.BinarySearchFunc(l.samples, t.UnixMilli(), func(s sample, t int64) int {
		return int(min(max(s.time-t, -1), 1))
	})
	return min(i, len(l.samples)-1)
}

func (l *life) String() string {
	const text = "%s, read each %s in 1e%d %s × %d; most %g, stated %v; limit %d; power %v; faults %v"
	return fmt.Sprintf(text, l.consumer.name, l.rhythm.name, l.display.exponent, l.display.unit, l.multiplier,
		l.most, l.stated, l.limit, l.storesPower, l.faults)
}

// fault is something that has gone wrong with the samples from first to last.
type fault struct {
	kind        string
	first, last int
}

// faultKinds spoil a history at a sample, and return the last that they touch. A fault that
// lasts touches only its first.
var faultKinds = map[string]func(l *life, i int) (last int){
	"zeros": func(l *life, i int) int {
		return l.spoil(i, l.anyLength(), func(s *sample) { s.shown = 0 })
	},
	"dip": func(l *life, i int) int {
		share := pick(l.Rand, 0.001, 0.5, 0.9, 0.999)
		return l.spoil(i, l.briefLength(), func(s *sample) { s.shown = int64(share * float64(s.shown)) })
	},
	"spike": func(l *life, i int) int {
		by := l.jump()
		return l.spoil(i, l.briefLength(), func(s *sample) { s.shown += by })
	},
	"all bits set": func(l *life, i int) int {
		return l.spoil(i, l.anyLength(), func(s *sample) { s.shown = 1<<48 - 1 })
	},
	"garbage": func(l *life, i int) int {
		return l.spoil(i, l.briefLength(), func(s *sample) { s.shown = l.Int64N(1 << 32) })
	},
	"digit too many": func(l *life, i int) int {
		return l.spoil(i, 1, func(s *sample) { s.shown *= 10 })
	},
	"digit too few": func(l *life, i int) int {
		return l.spoil(i, 1, func(s *sample) { s.shown /= 10 })
	},
	"last digit slips": func(l *life, i int) int {
		slipped := max(l.samples[max(i-1, 0)].shown-1, 0)
		return l.spoil(i, 1, func(s *sample) { s.shown = slipped })
	},
	"another meter answers": func(l *life, i int) int {
		by := pick(l.Rand, int64(8/l.digit()), l.jump())
		return l.spoil(i, l.briefLength(), func(s *sample) {
			s.shown += by
			if s.serial != "" {
				s.serial = "neighbour"
			}
		})
	},
	"gap": func(l *life, i int) int {
		return l.spoil(i, l.anyLength(), func(s *sample) { s.absent = true })
	},
	"freeze": func(l *life, i int) int {
		frozen := l.samples[max(i-1, 0)]
		return l.spoil(i, l.anyLength(), func(s *sample) {
			s.shown = frozen.shown
			s.watts = frozen.watts
		})
	},
	"counter stops": func(l *life, i int) int {
		stuck := l.samples[max(i-1, 0)].shown
		last := l.spoil(i, l.anyLength(), func(s *sample) { s.shown = stuck })
		l.restart(last, stuck, "")
		return last
	},
	"reset": func(l *life, i int) int {
		sincePrevious := l.samples[i].used - l.samples[max(i-1, 0)].used
		return l.restart(i, l.Int64N(sincePrevious+1), "")
	},
	"exchange": func(l *life, i int) int {
		serial := ""
		if l.samples[i].serial != "" {
			serial = fmt.Sprint("B", i)
		}
		old := l.samples[i].shown
		return l.restart(i, pick(l.Rand, l.Int64N(100), l.Int64N(old+1), old+l.jump()), serial)
	},
}

// jump is a false amount: from some kWh or m³ to more than any meter has counted.
func (l *life) jump() int64 { return 1 + int64(math.Pow(10, between(l.Rand, 1, 6.5))/l.digit()) }

// briefLength is up to eight readings, or two days.
func (l *life) briefLength() int {
	perDay := int(day / (l.samples[1].time - l.samples[0].time))
	return pick(l.Rand, 1, 1, 1, 2, 3, min(8, len(l.samples)/6), 1+l.IntN(2*perDay+1))
}

func (l *life) anyLength() int { return pick(l.Rand, l.briefLength(), 1+l.IntN(len(l.samples)/3)) }

func (l *life) spoil(first, length int, change func(*sample)) (last int) {
	last = min(first+max(length, 1), len(l.samples)) - 1
	for i := first; i <= last; i++ {
		change(&l.samples[i])
	}
	return last
}

// restart has the counter go on from another value, and with a serial number under that.
func (l *life) restart(first int, value int64, serial string) int {
	base := l.samples[first].used
	l.spoil(first, len(l.samples), func(s *sample) {
		s.shown = value + s.used - base
		if serial != "" {
			s.serial = serial
		}
	})
	return first
}

// spoilSome adds one to three faults, half of them on a boundary, and sometimes a small limit.
func (l *life) spoilSome(kinds []string) {
	var starts []int
	for range pick(l.Rand, 1, 1, 2, 3) {
		onBoundary := max(pick(l.Rand, l.boundaries...)-pick(l.Rand, 0, 0, 1, 2), 0)
		starts = append(starts, pick(l.Rand, onBoundary, l.IntN(len(l.samples))))
	}
	slices.Sort(starts)
	for _, first := range starts {
		if len(l.faults) > 0 && first <= l.faults[len(l.faults)-1].last+1 {
			continue
		}
		kind := pick(l.Rand, kinds...)
		l.faults = append(l.faults, fault{kind, first, faultKinds[kind](l, first)})
	}
}

// wrap gives the counter a limit that it passes once or many times.
func (l *life) wrap() {
	first, last := l.samples[0], l.samples[len(l.samples)-1]
	l.limit = max(pick(l.Rand, first.shown+l.Int64N(last.used+1), last.used/int64(1+l.IntN(6))), 100)
	l.spoil(0, len(l.samples), func(s *sample) { s.shown %= l.limit })
	l.faults = append(l.faults, fault{kind: "wraps"})
}
