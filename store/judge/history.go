package judge

import (
	"cmp"
	"math"
	"sync"
)

// One reading bears on the verdict on another within the horizon: a week, or a few values
// where those span more. mostNear bounds the work on a counter that is read very often.
const (
	horizon  = 7 * day
	few      = 8
	mostNear = 3000
)

// level is readings in a row that have one value. However long a counter stands still,
// that is one thing to explain.
type level struct {
	// The readings are points[first:end], from one time until another.
	first, end  int
	from, until int64
	value       float64
	// inGlitch says that the step to it may be part of a glitch, and so is no history.
	inGlitch bool
}

// history is the readings of one physical meter, as levels.
type history struct {
	Limits
	points []point
	levels []level
	// overall has the rates of all steps that are history. No pace within them is higher.
	overall topTwo
}

// topTwo keeps the highest rates of some steps.
type topTwo struct{ highest, second float64 }

func (t *topTwo) add(rate float64) {
	t.second = max(t.second, min(t.highest, rate))
	t.highest = max(t.highest, rate)
}

// paceOf is the rate that two steps reach. One is not enough, as it may be a fault too,
// unless there are few readings.
func (h *history) paceOf(rates topTwo) float64 {
	if rates.second == 0 && len(h.points) <= few {
		return rates.highest
	}
	return rates.second
}

// histories keeps a bill from allocating levels for each of its counters.
var histories = sync.Pool{New: func() any { return &history{} }}

func newHistory(l Limits, points []point) *history {
	h := histories.Get().(*history)
	*h = history{Limits: l, points: points, levels: h.levels[:0]}
	for first, end := 0, 0; first < len(points); first = end {
		for end < len(points) && points[end].Number == points[first].Number {
			end++
		}
		h.levels = append(h.levels, level{
			first: first, end: end, from: points[first].Time, until: points[end-1].Time,
			value: float(points[first].Number),
		})
	}
	h.markGlitches()
	for i := 1; i < len(h.levels); i++ {
		rate := h.step(i-1, i).rate()
		if l.ordinary > 0 && !atMost(rate, absurdMultiple*l.ordinary) {
			h.levels[i].inGlitch = true
		}
		if !h.levels[i].inGlitch {
			h.overall.add(rate)
		}
	}
	return h
}

func (h *history) release() { histories.Put(h) }

// markGlitches marks the nearest step on each side of a fall that could undo it, and all
// steps between two falls that are close together.
func (h *history) markGlitches() {
	lastFall := -few
	for fall := 1; fall < len(h.levels); fall++ {
		depth := h.levels[fall-1].value - h.levels[fall].value
		if depth <= 0 {
			continue
		}
		for _, side := range [...]int{-1, +1} {
			for i := fall + side; i > 0 && i < len(h.levels) && h.brief(min(i, fall), max(i, fall)-1); i += side {
				if h.step(i-1, i).undoes(depth) {
					h.levels[i].inGlitch = true
					break
				}
			}
		}
		for i := lastFall + 1; i < fall && fall-lastFall < few; i++ {
			h.levels[i].inGlitch = true
		}
		lastFall = fall
	}
}

// brief reports whether some levels can be one glitch. A single value can, for any time.
func (h *history) brief(first, last int) bool {
	a, b := &h.levels[first], &h.levels[last]
	return first == last || b.end-a.first <= few || b.until-a.from <= horizon && last-first <= mostNear
}

func (h *history) readings(i int) []point { return h.points[h.levels[i].first:h.levels[i].end] }

// stands reports whether a level has been read more than once.
func (h *history) stands(i int) bool { return h.levels[i].from < h.levels[i].until }

func (h *history) point(i int) point { return h.points[h.levels[i].first] }

func (h *history) below(a, b int) bool { return below(h.point(a), h.point(b)) }

// step is a way that the counter may have gone, to the level into.
type step struct {
	into     int
	rise     float64
	duration int64
	// span includes the time that it stood still before and after.
	span int64
}

func (h *history) step(from, into int) step {
	a, b := &h.levels[from], &h.levels[into]
	s := step{into: into, rise: b.value - a.value, duration: max(b.from-a.until, 1), span: b.until - a.from}
	if from == 0 {
		s.span += horizon // nothing says how long it had stood before the first reading
	}
	return s
}

func (s step) rate() float64 { return s.rise / float64(s.duration) }

func (s step) by(rise float64) step {
	s.rise = rise
	return s
}

// overSpan is the step if the readings on either side of it are stale.
func (s step) overSpan() step {
	s.duration = s.span
	return s
}

// undoes reports whether the step is large enough to be the other half of a jump.
func (s step) undoes(jump float64) bool { return atMost(jump/2, math.Abs(s.rise)) }

// tenfold reports whether a step takes the counter to ten times its value, as a slip of a
// digit or of the unit does.
func (h *history) tenfold(s step) bool {
	before := h.levels[s.into].value - s.rise
	return before > 0 && atMost(9*before, s.rise)
}

// possible reports whether a step is within the counter's bound.
func (h *history) possible(s step) bool {
	switch {
	case h.stated > 0:
		return h.within(s, h.stated)
	case h.ordinary > 0:
		return h.within(s, h.ordinary) || h.withinPace(s, boundMultiple, 0)
	}
	return h.withinPace(s, boundMultiple, math.Inf(1))
}

// usual reports whether a step is possible, and like the counter's others.
func (h *history) usual(s step, assumed float64) bool {
	return h.withinPace(s, usualMultiple, assumed) && h.possible(s)
}

// within reports whether a step keeps to a rate. A counter moves by whole digits, so one
// is spared, if the rate could have filled it while the counter stood still.
func (h *history) within(s step, rate float64) bool {
	allowed := rate * float64(s.duration+lateness)
	filled := min(rate*float64(s.span), h.coarsest)
	return atMost(s.rise, allowed) || atMost(s.rise, allowed+filled) && atMost(s.rise, allowed+h.lastDigit(s.into))
}

// withinPace reports whether a step keeps to a multiple of the counter's pace, or of the
// assumed one if it has none.
func (h *history) withinPace(s step, multiple, assumed float64) bool {
	if !h.within(s, multiple*max(h.paceOf(h.overall), assumed)) {
		return false // without looking through the history
	}
	pace, _ := h.pace(s, s.rate()/multiple)
	return h.within(s, multiple*cmp.Or(pace, assumed))
}

// pace returns that of the counter's other steps within the horizon, or 0. It stops at a
// rate that is enough. Mean is the rate over all steps that it has seen.
func (h *history) pace(s step, enough float64) (pace, mean float64) {
	var rates topTwo
	var risen, moving float64
	add := func(i int) (near bool) {
		if i < 1 || i >= len(h.levels) {
			return false
		}
		first, last := min(i, s.into), max(i, s.into)
		near = last-first <= few || h.levels[last].from-h.levels[first].from <= horizon
		other := h.step(i-1, i)
		if near && other.rise > 0 && !h.levels[i].inGlitch && !h.tenfold(other) {
			risen += other.rise
			moving += float64(other.duration)
			// One tick of a coarse counter says nothing of what it does in a longer time.
			other.duration = max(other.duration, min(s.duration, h.levels[i].from-h.levels[i-1].from))
			rates.add(other.rate())
		}
		return near
	}
	// What follows a tenfold step may be in another unit, and so cannot bear it out.
	onlyEarlier := s.into > 2 && h.tenfold(s)
	for distance, near := 1, true; near && distance <= mostNear && rates.second < enough; distance++ {
		earlier := add(s.into - distance)
		later := !onlyEarlier && add(s.into+distance)
		near = earlier || later
	}
	return h.paceOf(rates), risen / max(moving, 1)
}

// lastDigit returns the largest amount that divides the values near a level. Unlike the
// decimals that happen to be written, that is the same amount in any unit.
func (h *history) lastDigit(i int) float64 {
	near := h.levels[max(i-few/2, 0):min(i+few/2, len(h.levels))]
	finest, values := math.MaxInt, 0
	for _, l := range near {
		if coefficient, exponent, _ := h.points[l.first].Number.Parts(); coefficient != 0 {
			finest = min(finest, exponent)
			values++
		}
	}
	if values < 2 {
		return 0
	}
	var divisor uint64
	for _, l := range near {
		count, fits := h.points[l.first].Number.Scaled(finest)
		for fits && count != 0 {
			divisor, count = count, divisor%count
		}
	}
	return min(float64(divisor)*math.Pow10(finest), h.coarsest)
}

// anotherMeter reports whether two levels lie far enough apart to be those of two meters.
func (h *history) anotherMeter(a, b int) bool {
	apart := math.Abs(h.levels[b].value - h.levels[a].value)
	return atMost(coincidence*math.Abs(h.levels[a].value), apart) && !atMost(apart, h.lastDigit(b))
}
