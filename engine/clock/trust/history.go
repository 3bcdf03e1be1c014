package trust

import (
	"slices"
	"time"
)

// maxStretches is how many the history keeps. The verdict on an older one is final.
const maxStretches = 32

// history is how the wall clock has behaved, in this run and earlier ones, and so which
// stored times are in doubt. It only judges (verdicts.go), and exclusions.go acts on that.
// The Keeper's mutex guards it.
type history struct {
	// Stretches are in the order in which they happened. The last is the present one.
	Stretches []*stretch `json:"stretches"`
	// Running says that it was saved by a host that went on, so the last stretch may
	// have lasted longer than it says.
	Running bool `json:"running"`

	unsaved bool
}

func (h *history) present() *stretch { return h.Stretches[len(h.Stretches)-1] }

// previous returns the stretch before the present one, which must not be the only one.
func (h *history) previous() *stretch { return h.Stretches[len(h.Stretches)-2] }

func (h *history) past() []*stretch { return h.Stretches[:max(len(h.Stretches)-1, 0)] }

// open begins a stretch. Place is how far the store's sequence has come.
func (h *history) open(now time.Time, offset time.Duration, place uint64) {
	for len(h.Stretches) >= maxStretches && !h.Stretches[0].Unfiled {
		h.Stretches = slices.Delete(h.Stretches, 0, 1)
	}
	next := &stretch{From: now.UTC(), To: now.UTC(), Offset: offset, After: place, thisRun: true}
	h.Stretches = append(h.Stretches, next)
	h.unsaved = true
}

// resume begins a run.
func (h *history) resume(now time.Time, place uint64) {
	var offset time.Duration
	if len(h.Stretches) > 0 {
		offset = h.endLastRun(now, place)
	}
	h.open(now, offset, place)
	h.present().first = true
}

// endLastRun returns the clock's offset now. Nothing tells how long the host was down, so
// the clock is taken to have kept its course, unless it has gone back.
func (h *history) endLastRun(now time.Time, place uint64) (offset time.Duration) {
	last := h.present()
	downtime := now.Sub(last.To)
	wentBack := downtime < -Slack
	offset = last.Offset
	if wentBack {
		offset -= last.To.Sub(now)
	}
	if h.Running {
		// The history is saved at each checkpoint, so the run ended before the next.
		unseen := checkpointEvery
		if !wentBack {
			unseen = min(unseen, downtime)
		}
		last.extend(last.To.Add(unseen))
	}
	h.completeAll(place, h.Stretches)
	h.mergeLastRun()
	return offset
}

// mergeLastRun keeps a host that is started often from pushing its steps out of the history.
func (h *history) mergeLastRun() {
	const longestGap = 24 * time.Hour
	if len(h.Stretches) < 2 {
		return
	}
	last := h.present()
	before := h.previous()
	gap := last.From.Sub(before.To)
	soonAfter := gap >= -Slack && gap <= longestGap
	settled := func(s *stretch) bool { return !s.doubted() && !s.Unfiled }
	if soonAfter && before.agrees(last) && settled(before) && settled(last) {
		before.absorb(last)
		h.Stretches = h.past()
	}
}

// completeAll notes that every reading of some stretches has been stored by now.
func (h *history) completeAll(place uint64, stretches []*stretch) {
	for _, s := range stretches {
		if s.Complete {
			continue
		}
		s.Complete = true
		s.Through = place
		if s.Doubt.OwnOnly && len(s.Sites) > 0 {
			s.Unfiled = true // its own readings can be named now
		}
		h.unsaved = true
	}
}

// stamp notes that a site gets a reading with a time from the present clock.
func (h *history) stamp(site string, t time.Time) {
	present := h.present()
	if t.Before(present.From) {
		present.From = t.UTC()
	}
	if i, found := slices.BinarySearch(present.Sites, site); !found {
		present.Sites = slices.Insert(present.Sites, i, site)
		h.unsaved = true
	}
}

// unfiled reports whether the store's corrections lag behind a verdict.
func (h *history) unfiled() bool {
	return slices.ContainsFunc(h.Stretches, func(s *stretch) bool { return s.Unfiled })
}

// hasStamped reports whether a site has lately had readings with the clock's times.
func (h *history) hasStamped(site string) bool {
	return slices.ContainsFunc(h.Stretches, func(s *stretch) bool { return slices.Contains(s.Sites, site) })
}

// doubts reports whether a time lies among those that are doubted.
func (h *history) doubts(t time.Time) bool {
	return slices.ContainsFunc(h.Stretches, func(s *stretch) bool { return s.doubts(t) })
}

// misdated reports whether a time is one that the clock showed shortly before it was set
// just now, and that no exclusion would cover.
func (h *history) misdated(site string, t time.Time) bool {
	const shortly = 2 * Slack
	present := h.present()
	justSet := !present.first && present.length() <= shortly
	fitsPresentClock := present.To.Sub(t).Abs() <= Slack
	if !justSet || fitsPresentClock {
		return false
	}
	left := h.previous()
	uncovered := left.Doubt.OwnOnly || !slices.Contains(left.Sites, site)
	return left.doubts(t) && left.To.Sub(t) < shortly && uncovered
}

// awayFromSynchronised returns how far the clock has been set from a time that the system
// vouched for in this run, or 0.
func (h *history) awayFromSynchronised() time.Duration {
	for _, s := range slices.Backward(h.Stretches) {
		if !s.thisRun || !s.Vouched {
			continue
		}
		if s.agrees(h.present()) {
			return 0
		}
		return h.present().Offset - s.Offset
	}
	return 0
}
