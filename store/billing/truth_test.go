package billing

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"meterhost/store/reading"
)

var (
	lives     = flag.Int("lives", 400, "how many generated histories each test of the truth takes")
	firstSeed = flag.Int("first-seed", 0, "the seed of the first of them")
)

// eachLife tries a property on seeded histories, two at a time.
func eachLife(stream uint64, count int, try func(seed int, l *life)) {
	if testing.Short() {
		count /= 6
	}
	var halves sync.WaitGroup
	for half := range 2 {
		halves.Go(func() {
			for seed := *firstSeed + half; seed < *firstSeed+count; seed += 2 {
				try(seed, newLife(rand.New(rand.NewPCG(uint64(seed), stream))))
			}
		})
	}
	halves.Wait()
}

// spoilAtRandom gives one history in five a roll-over, and most of those nothing else.
func (l *life) spoilAtRandom() {
	wraps := l.IntN(5) == 0
	kinds := slices.Sorted(maps.Keys(faultKinds))
	if !wraps {
		l.spoilSome(kinds)
		return
	}
	l.wrap()
	if l.IntN(2) == 0 {
		l.spoilSome([]string{"gap", "gap", "zeros", "freeze", "all bits set"})
	}
}

// periods returns a bill's rows, with those of one period together.
func periods(rows []Row) (all [][]Row) {
	for i, row := range rows {
		if i == 0 || !row.PeriodStart.Equal(rows[i-1].PeriodStart) {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], row)
	}
	return all
}

func allMeasured(rows []Row) bool {
	return !slices.ContainsFunc(rows, func(r Row) bool { return r.Quality != Measured })
}

// tally counts by kind, from several goroutines.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(kind string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[kind]++
	return t.counts[kind]
}

func TestHealthyRowsAreMeasuredAndRight(t *testing.T) {
	t.Parallel()
	var count tally
	eachLife(1, *lives, func(seed int, l *life) {
		source := l.source()
		for _, q := range l.queries() {
			for _, rows := range periods(bill(t, source, q)) {
				count.add("rows")
				if !allMeasured(rows) {
					count.add("marked")
					count.add("marked: " + l.consumer.name + " by " + l.rhythm.name)
				} else if l.error(rows) != 0 {
					t.Errorf("seed %d, %s\n%s", seed, l, rows[0].Explanation())
				}
			}
		}
	})
	t.Log(count.counts)
	if 100*count.counts["marked"] >= count.counts["rows"] {
		t.Error("1 % or more of the healthy rows are marked")
	}
}

func TestNoWrongRowIsMeasured(t *testing.T) {
	t.Parallel()
	var count tally
	eachLife(2, *lives, func(seed int, l *life) {
		l.spoilAtRandom()
		source := l.source()
		reported := false
		for _, q := range l.queries() {
			for _, rows := range periods(bill(t, source, q)) {
				count.add("rows")
				switch {
				case !allMeasured(rows):
					count.add("marked")
				case l.error(rows) == 0:
					count.add("right")
				case l.unseeable(rows) != "":
					count.add("unseeable")
					count.add("unseeable: " + l.unseeable(rows))
				default:
					count.add("wrong")
					if !reported {
						t.Errorf("seed %d, %s\nwrong by %d digits: %s%s",
							seed, l, l.error(rows), rows[0].Explanation(), l.around(rows))
					}
					reported = true
				}
			}
		}
	})
	t.Log(count.counts)
}

// error returns by how many last digits a period's rows miss the truth.
func (l *life) error(rows []Row) int64 {
	first, last := l.ends(rows)
	truth := l.decimal((l.samples[last].used - l.samples[first].used) * l.multiplier)
	miss, _ := new(big.Rat).SetString(truth.String())
	off, _ := miss.Sub(total(rows), miss).Float64()
	return int64(math.Round(off / l.decimal(l.multiplier).Float64()))
}

func (l *life) ends(rows []Row) (first, last int) {
	return l.index(*rows[0].StartTime), l.index(*rows[len(rows)-1].EndTime)
}

// unseeable names the fault behind a wrong period if no rule could see it: all that was
// stored around it is what a healthy meter might have shown. It shares nothing with the rules.
func (l *life) unseeable(rows []Row) string {
	first, last := l.ends(rows)
	for _, f := range l.faults {
		touches := f.first <= last && f.last >= first
		if f.kind == "wraps" && l.turnLeftNoTrace(first, last) {
			return "a turn that left no trace"
		}
		if f.kind == "wraps" || !touches {
			continue
		}
		from, to := max(f.first-1, 0), min(f.last+1, len(l.samples)-1)
		// Values that count on to the end, or from the start, are just like another meter's.
		counts := l.samples[f.first].shown < l.samples[f.last].shown
		if counts && f.last == to {
			from = max(from, first)
		}
		if counts && f.first == 0 {
			to = min(to, last)
		}
		if l.looksHealthy(from, to) && !l.powerShows(from, to, last) {
			return "a step within the bound"
		}
		if l.error(rows) != 0 && max(l.error(rows), -l.error(rows)) <= l.smallError() && f.kind != "freeze" {
			return "a small error beside a fall"
		}
	}
	return ""
}

// stored returns the samples from first to last, and beyond a gap at either end.
func (l *life) stored(first, last int) []sample {
	for first > 0 && l.samples[first].absent {
		first--
	}
	for last < len(l.samples)-1 && l.samples[last].absent {
		last++
	}
	return slices.DeleteFunc(slices.Clone(l.samples[first:last+1]), func(s sample) bool { return s.absent })
}

// looksHealthy reports whether the counter kept its serial number, never fell, and rose
// within its bound.
func (l *life) looksHealthy(first, last int) bool {
	samples := l.stored(first, last)
	bound := l.bound()
	for i := 1; i < len(samples); i++ {
		a, b := samples[i-1], samples[i]
		hours := float64(b.time-a.time) / float64(hour)
		rise := b.shown - a.shown
		if rise < 0 && l.limit > 0 && a.shown < l.limit {
			rise += l.limit
		}
		if a.serial != b.serial || rise < 0 || float64(rise-1)*l.digit() > bound*(hours+10.0/3600) {
			return false
		}
	}
	return true
}

// powerShows reports whether a counter stood still while power flowed, by the end of a period.
// If that has the whole standstill, it must have lasted an hour and not have been made up for.
func (l *life) powerShows(from, to, periodEnd int) bool {
	samples := l.stored(from, min(to, periodEnd))
	var flowed, lasted float64
	for i := 1; i < len(samples) && l.storesPower; i++ {
		a, b := samples[i-1], samples[i]
		hours := float64(b.time-a.time) / float64(hour)
		if watts := min(a.watts, b.watts); watts > 26+float64(l.multiplier) {
			flowed += watts / 1000 * hours / l.digit()
			lasted += hours
		}
		if b.shown != a.shown {
			return lasted-hours >= 1 && flowed > 2*float64(b.shown-a.shown)+4
		}
	}
	return flowed > 4
}

// smallError is three times the most that the consumer uses between two readings. Values that
// are off by no more can begin or end with what looks like an ordinary step.
func (l *life) smallError() (most int64) {
	for i := 1; i < len(l.samples); i++ {
		most = max(most, l.samples[i].used-l.samples[i-1].used)
	}
	return 3 * most
}

// bound is the stated one or else an ordinary connection, or ten times the consumer's own
// highest rate if that is more.
func (l *life) bound() float64 {
	if l.stated {
		return 1.1*l.most + 0.001
	}
	bound := 50.0
	if l.consumer.name == "water" {
		bound = 6
	}
	for i := 1; i < len(l.samples); i++ {
		a, b := l.samples[i-1], l.samples[i]
		bound = max(bound, 10*float64(b.used-a.used)*l.digit()/float64(b.time-a.time)*float64(hour))
	}
	return bound
}

// turnLeftNoTrace reports whether the counter went round within one step, and either came
// to the very value that it had, or has no stated bound to say that it could.
func (l *life) turnLeftNoTrace(first, last int) bool {
	samples := l.stored(first, last)
	for i := 1; i < len(samples); i++ {
		a, b := samples[i-1], samples[i]
		if b.used-a.used >= l.limit && (!l.stated || a.shown == b.shown) {
			return true
		}
	}
	return false
}

// around shows the samples at the ends of the faults that touch a period.
func (l *life) around(rows []Row) string {
	first, last := l.ends(rows)
	text := fmt.Sprintf("the period is samples %d to %d\n", first, last)
	for _, f := range l.faults {
		if f.first > last || f.last < first {
			continue
		}
		for i := max(f.first-4, 0); i < min(f.last+5, len(l.samples)); i++ {
			if s := l.samples[i]; !s.absent && (i < f.first+4 || i > f.last-3) {
				text += fmt.Sprintf(" %d:%d%s", i, s.shown, s.serial)
			}
		}
		text += "\n"
	}
	return text
}

// inUnit returns the same history in another unit, which is so many of its own.
func inUnit(source *memory, unit, factor string) *memory {
	other := *source
	other.counter = &reading.Quantity{Name: source.counter.Name, Unit: unit, Kind: reading.Counter}
	m := source.meters[0]
	m.Rollover = m.Rollover.Mul(decimal(factor))
	other.meters = []reading.Meter{m}
	points := slices.Clone(source.points["m"])
	for i := range points {
		points[i].Number = points[i].Number.Mul(decimal(factor))
	}
	other.points = map[string][]point{"m": points}
	return &other
}

func TestNoVerdictChangesWithTheUnit(t *testing.T) {
	t.Parallel()
	conversions := map[string][][2]string{
		"kWh":  {{"Wh", "1000"}, {"MWh", "0.001"}, {"MJ", "3.6"}, {"GJ", "0.0036"}},
		"Wh":   {{"kWh", "0.001"}, {"kJ", "3.6"}},
		"MWh":  {{"kWh", "1000"}, {"GJ", "3.6"}},
		"GJ":   {{"MJ", "1000"}},
		"Gcal": {{"kWh", "1163"}, {"GJ", "4.1868"}},
		"m³":   {{"l", "1000"}},
		"l":    {{"m³", "0.001"}},
	}
	eachLife(3, *lives/2, func(seed int, l *life) {
		l.spoilAtRandom()
		source := l.source()
		verdicts := func(source *memory) string {
			var all []string
			for _, row := range bill(t, source, l.queries()[0]) {
				all = append(all, string(row.Quality))
			}
			return strings.Join(all, " ")
		}
		to := pick(l.Rand, conversions[l.display.unit]...)
		if own, other := verdicts(source), verdicts(inUnit(source, to[0], to[1])); own != other {
			t.Errorf("seed %d, %s\n%s\nand in %s\n%s", seed, l, own, to[0], other)
		}
	})
}
