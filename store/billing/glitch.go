package billing

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// ignored is a reading that bills leave out.
type ignored struct {
	point
	reason string
}

const (
	reasonDip         = "a dip that later readings contradict"
	reasonSpike       = "a spike that later readings contradict"
	reasonUnconfirmed = "a fall that no later reading confirms"
	reasonLastJump    = "a jump that no later reading confirms"
)

func byTime(a, b ignored) int { return cmp.Compare(a.Time, b.Time) }

// judge sifts the readings of one physical meter.
type judge struct {
	limits
	// open is set if no other meter follows, so that more readings may come.
	open    bool
	ignored []ignored
}

func (j *judge) ignore(points []point, reason string) {
	for _, p := range points {
		j.ignored = append(j.ignored, ignored{p, reason})
	}
}

// sift returns the readings that count, reusing the memory of points. Every fall
// that remains is a roll-over or a reset.
//
// Short episodes go first, so that a glitch next to a reset, or inside a longer
// glitch, cannot be taken for the counter's true course.
func (j *judge) sift(points []point) []point {
	const rounds = 4
	for range rounds {
		n := len(points)
		for _, budget := range [...]int{1, 2, 4, few, 32, 256, math.MaxInt} {
			points = j.sweep(points, search{limits: j.limits, budget: budget})
		}
		points = j.sweep(points, search{limits: j.limits, budget: math.MaxInt, lenient: true})
		points = j.trimRuns(points)
		if len(points) == n {
			break
		}
	}
	return j.readmit(points)
}

// sweep removes the episodes that s finds.
func (j *judge) sweep(points []point, s search) []point {
	kept, runStart := points[:0], 0
	for i := 0; i < len(points); i++ {
		if len(kept) > 0 && below(points[i], kept[len(kept)-1]) {
			s.run, s.ahead = kept[runStart:], points[i:]
			if e, ok := s.cheapest(); ok {
				j.ignore(kept[len(kept)-e.highs:], reasonSpike)
				j.ignore(points[i:i+e.lows], reasonDip)
				kept, i = kept[:len(kept)-e.highs], i+e.lows
			} else {
				runStart = len(kept)
			}
		}
		kept = append(kept, points[i])
	}
	return kept
}

// readmit takes back the ignored readings that fit between those that count,
// such as a true reading in the midst of a dip.
func (j *judge) readmit(points []point) []point {
	slices.SortFunc(j.ignored, byTime)
	merged := make([]point, 0, len(points)+len(j.ignored))
	j.ignored = slices.DeleteFunc(j.ignored, func(g ignored) bool {
		for len(points) > 0 && points[0].Time < g.Time {
			merged, points = append(merged, points[0]), points[1:]
		}
		fits := len(merged) > 0 && len(points) > 0 &&
			!below(g.point, merged[len(merged)-1]) && !below(points[0], g.point)
		if fits {
			merged = append(merged, g.point)
		}
		return fits
	})
	return append(merged, points...)
}

// episode explains a fall away: without the highs just before it and the lows
// just after it, the counter does not fall.
type episode struct{ highs, lows int }

func (e episode) cost() int { return e.highs + e.lows }

// search looks for an episode at the fall from the end of run to ahead[0].
type search struct {
	limits
	// budget is the most readings to give up.
	budget int
	// lenient gives up highs that look ordinary, rather than call a small fall a reset.
	lenient    bool
	run, ahead []point
}

func (s search) top() point { return s.run[len(s.run)-1] }

// shallow reports whether the fall is too small to be a restart from zero.
func (s search) shallow() bool { return float(s.ahead[0].Number) > float(s.top().Number)/2 }

// cheapest returns the believable episode that gives up the fewest readings.
func (s search) cheapest() (best episode, found bool) {
	const manyFalls = 64 // bounds the work on values that are no counter's
	stuck, falls := true, 0
	for lows := 0; lows < len(s.ahead) && lows <= s.budget && falls < manyFalls; lows++ {
		if lows > 0 {
			stuck = stuck && s.ahead[lows-1].Number == s.ahead[0].Number
			if !stuck && !brief(s.ahead[:lows]) || found && lows > best.cost() {
				break
			}
			if below(s.ahead[lows], s.ahead[lows-1]) {
				falls++
			}
		}
		bases := sort.Search(len(s.run), func(i int) bool { return below(s.ahead[lows], s.run[i]) })
		e := episode{len(s.run) - bases, lows}
		better := !found || e.cost() < best.cost() || e.cost() == best.cost() && s.prefersDip(best, e)
		eligible := bases > 0 && e.cost() <= s.budget && (e.highs == 0 || lows <= few)
		if eligible && better && s.falseHighs(e) && s.falseLows(e) && !s.endsInSpike(e) {
			best, found = e, true
		}
		if e.highs == 0 {
			break
		}
	}
	return best, found
}

// bridge returns the readings on either side of an episode.
func (s search) bridge(e episode) (from, to point) {
	return s.run[len(s.run)-e.highs-1], s.ahead[e.lows]
}

// prefersDip settles a tie. The earlier readings stand unless they are far off,
// as in 10, 9999, 11, 9999, or far more off the course, as in 13, 19.6, 19, 22.
func (s search) prefersDip(spike, dip episode) bool {
	from, _ := s.bridge(spike)
	_, to := s.bridge(dip)
	off := func(p point) float64 { return math.Abs(rise(from, p) - rate(from, to)*float64(p.Time-from.Time)) }
	fall := rise(s.ahead[0], s.top())
	near := fall <= 4*(rise(s.bridge(spike))+rise(s.bridge(dip)))
	slip := fall < max(1.5*lastDigit(s.ahead[0], s.top()), rise(from, to)/50)
	return s.ahead[0].Number.IsZero() || near && (slip || off(s.top()) <= 4*off(s.ahead[0]))
}

func (s search) pace(e episode) pace {
	return paceAround(s.run[:len(s.run)-e.highs], s.ahead[e.lows:])
}

// falseHighs reports whether the counter leapt to the highs, where a young
// counter that was then reset would have climbed to them.
func (s search) falseHighs(e episode) bool {
	if e.highs == 0 {
		return true
	}
	_, back := s.bridge(e)
	way := s.run[len(s.run)-e.highs-1:]
	outnumbered := len(s.ahead)-e.lows > e.highs
	switch {
	case !brief(way[1:]):
		return false
	case back.Number.IsZero() && (!outnumbered || s.resumes()):
		return false
	case s.lenient && s.shallow() && outnumbered:
		return true
	case e == episode{highs: 1} && s.shallow() && outnumbered && !below(s.ahead[1], s.top()):
		return true // either of two readings may be the false one, and prefersDip decides
	}
	p := s.pace(e)
	if len(p) == 0 {
		return flat(way[1:]) || s.exceeds(way[0], s.top(), largeRate)
	}
	fall := rise(back, s.top())
	for i := 1; i < len(way); i++ {
		if leap := rise(way[i-1], way[i]); leap >= fall/4 && leap <= 2*fall && rate(way[i-1], way[i]) > 3*p.brisk() {
			return true
		}
	}
	return false
}

// endsInSpike reports whether the reading that seems to end a dip is itself far
// too high, and soon contradicted.
func (s search) endsInSpike(e episode) bool {
	from, back := s.bridge(e)
	if e.lows == 0 || !s.exceeds(from, back, largeRate) {
		return false
	}
	p, after := s.pace(e), s.ahead[e.lows:]
	return len(p) > 0 && rate(from, back) > 10*p.brisk() && below(after[min(few, len(after)-1)], back)
}

// resumes reports whether the counter soon goes on from above the top, after
// reading zero.
func (s search) resumes() bool {
	for i, p := range s.ahead {
		if !p.Number.IsZero() || !brief(s.ahead[:i+1]) {
			return below(s.top(), p)
		}
	}
	return false
}

// falseLows reports whether the counter leapt back from the lows, where one that
// was reset would have climbed from them.
func (s search) falseLows(e episode) bool {
	if e.lows == 0 || s.shallow() || s.ahead[e.lows-1].Number.IsZero() {
		return true
	}
	from, back := s.bridge(e)
	lows := s.ahead[:e.lows]
	p := s.pace(e)
	if len(p) == 0 {
		p = paceAround(nil, lows)
		if len(p) == 0 {
			return true
		}
	}
	ifReset, ifDip := rate(lows[0], back), rate(from, back)
	rises := 0
	for i := 1; i < len(lows); i++ {
		if below(lows[i-1], lows[i]) {
			rises++
		}
	}
	if rises >= 3 && rise(lows[len(lows)-1], back) < rise(lows[0], back)/2 {
		return ifReset > hugeRate && ifReset > 100*p.brisk()
	}
	return math.Abs(ifDip-p.usual()) <= math.Abs(ifReset-p.usual())
}
