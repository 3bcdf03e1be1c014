package judge

import (
	"math"

	"meterhost/store/reading"
)

const (
	reasonStale = "a repeat of an old value"
	reasonStray = "a leap that no other reading confirms"
	eventLeap   = "the counter leapt"
)

// dropStrays returns the readings without a first or last value that lies far beyond the bound
// from an orderly counter. Between readings over a day apart, too much can happen to tell.
func (t *teller) dropStrays(h *history, opens, closes Edge) []point {
	isStray := func(lone, leapInto, nextInto int) bool {
		leap, next := h.step(leapInto-1, leapInto), h.step(nextInto-1, nextInto)
		leap.duration = h.levels[leapInto].from - h.levels[leapInto-1].from // the readings between may be stale
		if leap.duration > day || h.possible(leap.by(leap.rise/boundMultiple)) || next.rise < 0 || !h.possible(next) {
			return false
		}
		if t.choose(2) == 0 {
			t.ignore(h.readings(lone), reasonStray)
			return true
		}
		at := h.point(lone)
		t.story.Doubts = append(t.story.Doubts, Doubt{
			From: at.Time, To: at.Time, Event: eventLeap, At: at, If: "that reading is right", Minor: true,
		})
		return false
	}
	kept := h.points
	last := len(h.levels) - 1
	if last > 1 && closes.Kind != Recorded && isStray(last, last, last-1) {
		kept = kept[:h.levels[last].first]
	}
	if last > 1 && opens.Kind != Recorded && isStray(0, 1, 2) {
		kept = kept[h.levels[0].end:]
	}
	return kept
}

// judgeRises doubts the steps and standstills that may not be what they seem. It returns
// the readings without those that are stale.
func (t *teller) judgeRises(h *history, falls fallKinds) []point {
	var kept []point
	from := 0
	for i := range h.levels {
		l := &h.levels[i]
		next, goesOn := h.stepFrom(i, falls)
		if h.stands(i) {
			if stale := t.findStale(h, i, falls); stale < l.end {
				kept = append(kept, h.points[from:stale]...)
				t.ignore(h.points[stale:l.end], reasonStale)
				from = l.end
				next.duration += l.until - h.points[stale-1].Time
			}
		}
		if goesOn {
			t.judgeStep(h, next, falls)
		}
	}
	if kept == nil {
		return h.points
	}
	return append(kept, h.points[from:]...)
}

// stepFrom returns what the counter counted from a level to the next, if it went on counting.
func (h *history) stepFrom(i int, falls fallKinds) (s step, goesOn bool) {
	if i < 0 || i+1 >= len(h.levels) {
		return s, false
	}
	s = h.step(i, i+1)
	if s.rise < 0 && falls[h.levels[i+1].from] == rollover {
		return h.pastLimit(i, i+1)
	}
	if s.rise < 0 {
		return step{}, false
	}
	return s, true
}

// judgeStep doubts what one step has counted.
func (t *teller) judgeStep(h *history, s step, falls fallKinds) {
	doubt := func(event, assumption string, extra reading.Decimal) {
		to := h.point(s.into)
		t.doubt(Doubt{From: to.Time - s.duration, To: to.Time, Event: event, At: to, If: assumption, Extra: extra})
	}
	if !h.possible(s) {
		doubt(eventLeap, "the meter was exchanged or misread", h.exactRise(s.into).Neg())
		return
	}
	if h.hidesTurn(s) {
		doubt("the counter went unread", "it rolled over unseen", h.Rollover)
	}
	if extra, slipped := h.slippedDigit(s, falls); slipped {
		doubt(eventLeap, "a reading is wrong", extra)
	}
}

// exactRise is that of the step to a level, by way of the limit if it falls.
func (h *history) exactRise(into int) reading.Decimal {
	rise := h.point(into).Number.Sub(h.point(into - 1).Number)
	if rise.Sign() < 0 {
		return rise.Add(h.Rollover)
	}
	return rise
}

// hidesTurn reports whether the counter can have gone round once more than a step shows.
func (h *history) hidesTurn(s step) bool {
	if h.Rollover.IsZero() {
		return false
	}
	round := s.by(s.rise + float(h.Rollover))
	if h.stated > 0 {
		return atMost(round.rate(), h.stated)
	}
	return h.usual(round, 0)
}

// slippedDigit reports whether a step is out of all proportion, to or from a reading that has
// no neighbour to contradict it. It returns by how much the step is less if that is wrong.
func (h *history) slippedDigit(s step, falls fallKinds) (extra reading.Decimal, slipped bool) {
	fromFailedRead := s.into == 1 && h.levels[0].value == 0 && h.stated == 0
	// Between two polls any load can start, but it takes a large one to fill days.
	harmless := boundMultiple * h.household()
	if h.tenfold(s) || fromFailedRead {
		harmless = usualMultiple * h.household()
	} else if s.duration <= horizon || len(h.levels) == 2 {
		return extra, false
	}
	if h.within(s, harmless) || h.withinPace(s, boundMultiple, h.household()) {
		return extra, false
	}
	if _, followed := h.stepFrom(s.into, falls); !followed && !h.stands(s.into) && !fromFailedRead {
		value := h.point(s.into).Number
		if !h.tenfold(s) {
			return h.exactRise(s.into).Neg(), true
		}
		return value.Shift(-1).Sub(value), true
	}
	_, preceded := h.stepFrom(s.into-2, falls)
	return h.exactRise(s.into).Neg(), fromFailedRead || !preceded && !h.stands(s.into-1)
}

// findStale decides whether the counter was idle at a level, or its readings were repeats
// of an old value. It returns the index of the first such, or the level's end.
func (t *teller) findStale(h *history, i int, falls fallKinds) int {
	l := &h.levels[i]
	next, goesOn := h.stepFrom(i, falls)
	// A meter may count up to a digit, and as much again, before it shows.
	digits := func() float64 { return 2 * h.lastDigit(i) }
	since, flowed := t.stall(l.from, l.until, l.until+next.duration, digits)
	stale := l.first + firstAt(h.readings(i), since+1)
	doubt := Doubt{From: since, To: l.until, Event: "the counter stood still", At: h.points[stale-1]}
	bridge := next
	bridge.duration += l.until - h.points[stale-1].Time
	// Catching up takes one step. A load that is beyond the bound goes on.
	afterNext, _ := h.stepFrom(i+1, falls)
	leaps := goesOn && !h.possible(next) && (h.possible(afterNext) || !h.within(next, usualMultiple*afterNext.rate()))

	switch {
	case flowed > 0 && next.rise+digits() < flowed*3/4 && l.until-since >= hour:
		doubt.If = "it missed what its meter's power shows"
		doubt.Extra, _ = reading.FromFloat32(float32(flowed - next.rise))
	case flowed > 0 && (!leaps || atMost(next.rise, usualMultiple*flowed)):
		return stale // it has caught up
	case leaps && h.possible(bridge):
		doubt.Event += " and then leapt"
		doubt.If = "the leap is false"
	case (leaps || !goesOn) && !h.countedTo(i, falls), l.value == 0 && falls[l.from] == restart:
		return stale // it has not been seen to count to this value, or on from it
	case goesOn && !h.usual(next, math.Inf(1)) && h.keepsPace(bridge):
		doubt.If = "it was really idle"
		doubt.Minor = true
	default:
		return l.end
	}
	if t.doubt(doubt) {
		return l.end
	}
	return stale
}

// countedTo reports whether the counter came to a level by a possible step, or has no other.
func (h *history) countedTo(i int, falls fallKinds) bool {
	into, counted := h.stepFrom(i-1, falls)
	return len(h.levels) == 1 || counted && h.possible(into)
}

// keepsPace reports whether a step is about what the counter does whenever it moves.
func (h *history) keepsPace(s step) bool {
	_, mean := h.pace(s, math.Inf(1))
	return atMost(mean/2, s.rate()) && h.usual(s, 0)
}
