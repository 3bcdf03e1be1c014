package judge

import (
	"fmt"
	"math"
	"slices"
)

// fallKind is a way to explain a fall. Its text is what that assumes, for a note.
type fallKind string

// The first two are glitches. With the others, the fall really happened.
const (
	dip      fallKind = "the lower reading is wrong"
	spike    fallKind = "the higher reading is wrong"
	restart  fallKind = "it was reset, exchanged or ran backwards"
	rollover fallKind = "it rolled over"
)

// Why readings are ignored.
const (
	reasonDip         = "a dip that later readings contradict"
	reasonSpike       = "a spike that later readings contradict"
	reasonUnconfirmed = "a fall that no later reading confirms"
)

// fallKinds has the falls that really happened, by the time of the reading after each.
type fallKinds map[int64]fallKind

// explanation is one way to go on from a fall.
type explanation struct {
	kind fallKind
	// A glitch keeps only the first of the levels so far, and goes on at the level resume.
	keep, resume int
	// jump is the step that undoes the fall, and bridge the one across the glitch.
	jump, bridge step
	// unconfirmed says that the counter was not seen to count from the low value.
	unconfirmed bool
	// counted says that the counter was seen to count on, for long or far, within the glitch.
	counted bool
}

func (e explanation) isGlitch() bool { return e.kind == dip || e.kind == spike }

// sifter goes through the levels, and keeps those that count.
type sifter struct {
	*history
	teller *teller
	kept   []int
	// sinceFall is where in kept the latest real fall led.
	sinceFall int
	falls     fallKinds
}

// explainFalls returns the readings that are not glitches, and the falls that are left.
func (t *teller) explainFalls(points []point) ([]point, fallKinds) {
	if slices.IsSortedFunc(points, func(a, b point) int { return a.Number.Cmp(b.Number) }) {
		return points, nil
	}
	s := &sifter{history: newHistory(t.Limits, points), teller: t, falls: fallKinds{}}
	defer s.release()
	for i := 0; i < len(s.levels); {
		switch {
		case len(s.kept) == 0 || !s.below(i, s.top()):
			s.kept = append(s.kept, i)
			i++
		case s.leaptToTop(i):
			s.drop(len(s.kept) - 1)
		default:
			i = s.explain(i)
		}
	}
	kept := make([]point, 0, len(points))
	for _, i := range s.kept {
		kept = append(kept, s.readings(i)...)
	}
	return kept, s.falls
}

func (s *sifter) top() int { return s.kept[len(s.kept)-1] }

// leaptToTop reports whether the counter cannot have got to where it falls from. Such a
// value is false in every story, unless the fall is a dip that comes back to it.
func (s *sifter) leaptToTop(low int) bool {
	n := len(s.kept)
	if n-s.sinceFall < 2 || s.possible(s.step(s.kept[n-2], s.top())) || s.wrapsInStep(low) {
		return false
	}
	if !s.below(low, s.kept[n-2]) {
		return true
	}
	dip, isDip := s.findDip(low)
	return !isDip || dip.unconfirmed
}

// drop ignores all but the first of the levels that were kept.
func (s *sifter) drop(keep int) {
	for _, i := range s.kept[keep:] {
		s.teller.ignore(s.readings(i), reasonSpike)
	}
	s.kept = s.kept[:keep]
}

// explain deals with the fall to a level, and returns the level to go on with.
func (s *sifter) explain(low int) int {
	all := s.explanations(low)
	e := all[s.teller.choose(len(all))]
	if likeliest := all[0]; e.kind != likeliest.kind {
		s.teller.story.Doubts = append(s.teller.story.Doubts, Doubt{
			From:  s.levels[s.top()].until,
			To:    s.levels[low].from,
			Event: "the counter fell",
			At:    s.point(low),
			If:    string(e.kind),
			Minor: likeliest.kind == restart || e.isGlitch(), // a restart has a mark of its own
		})
	}
	if !e.isGlitch() {
		s.falls[s.levels[low].from] = e.kind
		s.sinceFall = len(s.kept)
		s.kept = append(s.kept, low)
		return low + 1
	}
	s.drop(e.keep)
	reason := reasonDip
	if e.unconfirmed {
		reason = reasonUnconfirmed
	}
	for i := low; i < e.resume; i++ {
		s.teller.ignore(s.readings(i), reason)
	}
	return e.resume
}

// explanations lists the believable ones for the fall to a level, the likeliest first.
func (s *sifter) explanations(low int) []explanation {
	top := s.top()
	all := s.glitches(low)
	// If the fall is real, the counter must also have made the jumps that a glitch would explain.
	jumpsPossible, jumpsUsual := true, true
	unconfirmed := false
	for _, e := range all {
		unconfirmed = unconfirmed || e.unconfirmed
		jumpsPossible = jumpsPossible && s.possible(e.jump)
		likeBridge := s.within(e.jump, usualMultiple*e.bridge.rate()) && s.possible(e.jump)
		jumpsUsual = jumpsUsual && (e.counted || likeBridge || s.usual(e.jump, 0))
	}

	turn, hasLimit := s.pastLimit(top, low)
	// Failed reads give 0. A counter stays there only if that is its very next digit.
	staysAtZero := s.levels[low].value == 0 && (unconfirmed || s.stands(low) && !atMost(turn.rise, s.lastDigit(top)))
	if hasLimit && jumpsUsual && !staysAtZero && s.usual(turn, s.household()) {
		return []explanation{{kind: rollover}}
	}
	countsOn := jumpsUsual && !unconfirmed
	fromZero := s.step(top, low).by(s.levels[low].value)
	switch {
	case countsOn && s.usual(fromZero, 0), s.runsBackwards(top, low):
		all = slices.Insert(all, 0, explanation{kind: restart})
	case countsOn && s.anotherMeter(top, low), len(all) == 0:
		all = append(all, explanation{kind: restart})
	}
	turn.duration += s.levels[top].until - s.levels[top].from // the readings before may be stale
	if hasLimit && jumpsPossible && s.possible(turn) || s.wrapsInStep(low) {
		all = append(all, explanation{kind: rollover})
	}
	return all
}

// pastLimit returns the step between two levels by way of the counter's limit.
func (h *history) pastLimit(from, into int) (step, bool) {
	s := h.step(from, into)
	inRange := h.levels[into].value >= 0 && h.point(from).Number.Cmp(h.Rollover) <= 0
	return s.by(s.rise + float(h.Rollover)), inRange && !h.Rollover.IsZero()
}

// wrapsInStep reports whether the way past the limit is like the step before. A counter that
// is seldom read, and wraps at every other reading, has no history besides.
func (s *sifter) wrapsInStep(low int) bool {
	turn, hasLimit := s.pastLimit(s.top(), low)
	if !hasLimit || s.stated > 0 || turn.duration <= horizon || s.top() == 0 {
		return false
	}
	before := s.step(s.top()-1, s.top())
	return s.within(before, usualMultiple*turn.rate()) && s.within(turn, usualMultiple*before.rate())
}

// runsBackwards reports whether a fall and the next step both go down at a possible rate, as
// when a meter with solar panels behind it counts both ways.
func (h *history) runsBackwards(top, low int) bool {
	falls := func(s step) bool { return s.rise < 0 && h.levels[s.into].value > 0 && h.possible(s.by(-s.rise)) }
	return low+1 < len(h.levels) && falls(h.step(top, low)) && falls(h.step(low, low+1))
}

// glitches returns the dip and the spike that would explain a fall, the likelier first.
func (s *sifter) glitches(low int) []explanation {
	dip, isDip := s.findDip(low)
	spike, isSpike := s.findSpike(low)
	// One that has long stood at its very value from before the spike is back where it was.
	settled := isSpike && dip.unconfirmed && spike.bridge.rise == 0 && len(s.readings(low)) > few
	// One that cannot have got there, from a course that it has kept for longer, never did.
	longer := spike.keep-s.sinceFall > len(s.kept)-spike.keep
	settled = settled || isSpike && longer && !s.possible(spike.jump.overSpan())
	// A spike that lands a hair above the next true value would be a coincidence.
	slipped := isSpike && atMost(-s.step(s.top(), low).rise, coincidence*spike.jump.rise)
	switch {
	case !isDip && !isSpike:
		return nil
	case !isSpike || isDip && slipped:
		return []explanation{dip}
	case !isDip || settled:
		return []explanation{spike}
	case atMost(spike.jump.rate(), dip.jump.rate()), dip.unconfirmed && s.usual(spike.jump, 0):
		// Each leaves the other's jump standing.
		return []explanation{dip, spike}
	}
	return []explanation{spike, dip}
}

// findDip looks for the counter to jump back to its course. Failing that, a low value
// counts only once the counter has risen from it.
func (s *sifter) findDip(low int) (best explanation, found bool) {
	top := s.top()
	depth := -s.step(top, low).rise
	e := explanation{kind: dip, keep: len(s.kept)}
	// from is the level before, unless that is a spike within the dip.
	from := low
	for e.resume = low + 1; e.resume < len(s.levels) && s.brief(low, e.resume-1); e.resume++ {
		e.jump = s.step(from, e.resume)
		e.bridge = s.step(top, e.resume)
		switch {
		case !e.jump.undoes(depth):
			e.counted = e.counted || s.step(low, e.resume).undoes(depth) && s.below(from, top)
		case s.below(e.resume, top):
		case !s.possible(e.bridge):
			continue
		case s.offer(&best, e, low, e.resume-1):
			return best, true
		}
		from = e.resume
	}
	if best.kind == dip {
		return best, true
	}
	rises := low+1 < len(s.levels) && s.below(low, low+1)
	none := s.step(top, low).by(0)
	e = explanation{kind: dip, keep: len(s.kept), resume: low + 1, jump: none, bridge: none, unconfirmed: true}
	return e, !rises
}

// findSpike looks for where the counter jumped off the course that it has fallen back to.
func (s *sifter) findSpike(low int) (best explanation, found bool) {
	height := -s.step(s.top(), low).rise
	for keep := len(s.kept) - 1; keep > s.sinceFall && s.brief(s.kept[keep], s.top()); keep-- {
		base := s.kept[keep-1]
		e := explanation{kind: spike, keep: keep, resume: low}
		e.jump = s.step(base, s.kept[keep])
		e.bridge = s.step(base, low)
		jumped := e.jump.undoes(height) || !s.possible(e.jump)
		if jumped && !s.below(low, base) && s.possible(e.bridge) && s.offer(&best, e, s.kept[keep], s.top()) {
			break
		}
	}
	return best, best.kind == spike
}

// offer keeps, of the glitches that would do, the one with the steepest jump. It reports that
// there is no need to look further: the glitch has a single level, or its jump stands out.
func (s *sifter) offer(best *explanation, e explanation, first, last int) (certain bool) {
	e.jump.rise = math.Abs(e.jump.rise)
	if best.kind == e.kind && atMost(e.jump.rate(), best.jump.rate()) {
		return false
	}
	if e.kind == dip && last-first > few && !s.usual(e.bridge, math.Inf(1)) {
		return false // it has counted on for long, and then jumped to somewhere else
	}
	e.counted = e.counted || first != last && s.levels[last].until-s.levels[first].from > horizon
	*best = e
	return first == last || !s.usual(e.jump, 0)
}

// edgeOf reports whether a run ends between two readings, and how.
func (l Limits) edgeOf(kind fallKind, a, b point) (Edge, bool) {
	switch kind {
	case "":
		return Edge{}, false
	case rollover:
		return Edge{Kind: Rollover, Time: b.Time, Detail: fmt.Sprintf("counter rolled over at %s", l.Rollover)}, true
	}
	return Edge{Kind: Reset, Time: b.Time, Detail: fmt.Sprintf("counter reset from %s to %s", a.Number, b.Number)}, true
}
