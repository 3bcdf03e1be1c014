package trust

import (
	"slices"
	"time"
)

const (
	// young is for how long after a start or step the clock may simply not have been
	// set yet. A later step forward is as likely to be the mistake. It is also how long
	// a slip may last and still be recognised when it is put right.
	young = 7 * 24 * time.Hour
	// maxStretches is how many the history keeps. The verdict on an older one is final.
	maxStretches = 32
)

// history is how the wall clock has behaved, in this run and earlier ones, and so
// which stored times are in doubt. A step alone does not tell which side of it is wrong.
// The present clock is believed, and a verdict is revised when later steps tell more:
//
//   - A clock that returns to an earlier course has slipped. What it stamped in between
//     is wrong, and what lies on either side is right.
//   - Otherwise, a step forward shows that a young clock had not been set yet.
//   - Times that are yet to come were stamped by a clock that was ahead.
//
// It only judges; exclusions.go acts on that. The Keeper's mutex guards it.
type history struct {
	// Stretches are in the order in which they happened. The last is the present one.
	Stretches []*stretch `json:"stretches"`
	// Running says that it was saved by a host that went on, so the last stretch may
	// have lasted longer than it says.
	Running bool `json:"running"`

	unsaved bool
}

// stretch is a while in which the clock made no step beyond Slack.
type stretch struct {
	// From and To are by the clock of that while.
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Offset is the sum of the steps before it.
	Offset time.Duration `json:"offset"`
	// Trusted says that the host has believed the clock, and Vouched that the system has
	// called it synchronised.
	Trusted bool `json:"trusted"`
	Vouched bool `json:"vouched"`
	// Sites got readings with its times.
	Sites []string `json:"sites"`
	// After and Through are the places in the store's sequence between which those were
	// stored. Through is known once the stretch is Complete.
	After    uint64 `json:"after"`
	Through  uint64 `json:"through"`
	Complete bool   `json:"complete"`

	Doubt doubt `json:"doubt,omitzero"`
	// Slipped says that the clock has left this course for an earlier one.
	Slipped bool `json:"slipped"`
	// Unfiled says that the store's corrections do not yet match Doubt.
	Unfiled     bool     `json:"unfiled"`
	Corrections []uint64 `json:"corrections"`
	// Ranged says that they cover all readings of their time, also those yet to come.
	Ranged bool `json:"ranged"`

	// thisRun is false for those that were loaded, and first true for the one that
	// began with this run instead of a step.
	thisRun bool
	first   bool
}

// doubt says which of a stretch's times are kept out of bills: those from From on.
type doubt struct {
	From time.Time `json:"from"`
	// OwnOnly spares the readings that other stretches have put among them.
	OwnOnly bool          `json:"ownOnly"`
	WrongBy time.Duration `json:"wrongBy"`
}

func (s *stretch) length() time.Duration { return s.To.Sub(s.From) }

func (s *stretch) doubted() bool { return !s.Doubt.From.IsZero() }

func (s *stretch) doubts(t time.Time) bool {
	return s.doubted() && !t.Before(s.Doubt.From.Truncate(time.Second)) && !t.After(s.To)
}

// agrees reports whether the clock ran on the same course in another stretch.
func (s *stretch) agrees(other *stretch) bool {
	return (s.Offset - other.Offset).Abs() <= Slack
}

func (s *stretch) extend(t time.Time) {
	if t.After(s.To) {
		s.To = t.UTC()
	}
}

func (h *history) present() *stretch { return h.Stretches[len(h.Stretches)-1] }

func (h *history) past() []*stretch { return h.Stretches[:max(len(h.Stretches)-1, 0)] }

func (h *history) open(now time.Time, offset time.Duration, place uint64) {
	for len(h.Stretches) >= maxStretches && !h.Stretches[0].Unfiled {
		h.Stretches = slices.Delete(h.Stretches, 0, 1)
	}
	next := &stretch{From: now.UTC(), To: now.UTC(), Offset: offset, After: place, thisRun: true}
	h.Stretches = append(h.Stretches, next)
	h.unsaved = true
}

// resume begins a run. Nothing tells how long the host was down, so the clock is taken
// to have kept its course, unless it has gone back.
func (h *history) resume(now time.Time, place uint64) {
	var offset time.Duration
	if len(h.Stretches) > 0 {
		last := h.present()
		offset = last.Offset
		behind := last.To.Sub(now)
		if behind > Slack {
			offset -= behind
		}
		if h.Running {
			// The history is saved at each checkpoint, so the run ended before the next.
			unseen := checkpointEvery
			if behind <= Slack {
				unseen = min(unseen, -behind)
			}
			last.extend(last.To.Add(unseen))
		}
		h.completeAll(place, h.Stretches)
		h.mergeLastRun()
	}
	h.open(now, offset, place)
	h.present().first = true
}

// mergeLastRun keeps a host that is started often from pushing its steps out of the history.
func (h *history) mergeLastRun() {
	if len(h.Stretches) < 2 {
		return
	}
	last := h.present()
	before := h.Stretches[len(h.Stretches)-2]
	gap := last.From.Sub(before.To)
	plain := func(s *stretch) bool { return !s.doubted() && !s.Unfiled }
	soonAfter := gap >= -Slack && gap <= 24*time.Hour
	if !before.agrees(last) || !plain(before) || !plain(last) || !soonAfter {
		return
	}
	before.extend(last.To)
	before.Through = last.Through
	before.Trusted = before.Trusted || last.Trusted
	before.Vouched = before.Vouched || last.Vouched
	before.Sites = slices.Compact(slices.Sorted(slices.Values(slices.Concat(before.Sites, last.Sites))))
	h.Stretches = h.past()
}

// see takes a look at the clock, with the place that storing has come to. It reports
// whether the clock can be believed. One that is put right can, although the slip may
// have left a later time as the one that has passed.
func (h *history) see(sight Sight, place uint64) (trusted bool) {
	left := h.present()
	stepped := sight.Step.Abs() > Slack
	if stepped {
		left.extend(sight.Now.Add(-sight.Step))
		h.open(sight.Now, left.Offset+sight.Step, place)
	}
	present := h.present()
	starting := present.first && present.length() == 0
	present.extend(sight.Now)
	present.Trusted = sight.Trusted
	vouchedNow := sight.Vouched && !present.Vouched
	if vouchedNow {
		present.Vouched = true
		h.unsaved = true
		h.realign()
	}
	putRight := false
	if stepped || vouchedNow || starting && sight.Trusted {
		putRight = h.undoSlip()
	}
	switch {
	case putRight:
		present.Trusted = true
	case stepped && sight.Step > 0 && !left.Vouched && left.length() < young:
		h.setDoubt(left, doubt{From: left.From})
	}
	if present.Trusted {
		h.doubtTheFuture(sight.Now)
	}
	return present.Trusted
}

// realign finds a slip that was put right while no host ran: the clock was stepped away
// from a synchronised time, and this run finds it synchronised again.
func (h *history) realign() {
	past := h.past()
	if len(past) == 0 || !h.present().first {
		return
	}
	for _, s := range slices.Backward(past) {
		onLastCourse := s.agrees(past[len(past)-1])
		if s.Vouched && !onLastCourse {
			h.present().Offset = s.Offset
		}
		if s.Vouched || !onLastCourse {
			return
		}
	}
}

// undoSlip revises the verdicts if the clock has just returned to an earlier course, and
// reports whether it has.
func (h *history) undoSlip() bool {
	present := h.present()
	past := h.past()
	if len(past) == 0 || past[len(past)-1].agrees(present) {
		return false
	}
	origin := len(past)
	var astray time.Duration
	vouchedAstray := false
	for i := len(past) - 1; i >= 0 && astray < young; i-- {
		s := past[i]
		if !s.agrees(present) {
			astray += s.length()
			vouchedAstray = vouchedAstray || s.Vouched
			continue
		}
		// None of these is the end of a slip.
		knownWrong := !s.Trusted && !present.Trusted
		leavesSynchronised := vouchedAstray && !s.Vouched && !present.Vouched
		sameSlipAgain := s.Slipped && s.length() <= astray
		if !knownWrong && !leavesSynchronised && !sameSlipAgain {
			origin = i
		}
	}
	for _, s := range past[origin:] {
		s.Slipped = !s.agrees(present)
		if s.Slipped {
			h.setDoubt(s, doubt{From: s.From, OwnOnly: true})
		} else {
			h.setDoubt(s, doubt{})
		}
	}
	return origin < len(past)
}

// doubtTheFuture doubts the stamped times that are yet to come. Where the present clock
// runs through times that it has just shown, either reading may be the wrong one, so
// both are doubted, unless the system vouches for the present clock alone.
func (h *history) doubtTheFuture(now time.Time) {
	for _, s := range h.past() {
		if s.To.Sub(now) <= Slack {
			continue
		}
		d := doubt{From: now.UTC(), OwnOnly: s.Doubt.OwnOnly || h.present().Vouched && !s.Vouched}
		if s.From.After(now) {
			d = doubt{From: s.From, OwnOnly: true}
		}
		if s.doubted() && s.Doubt.From.Before(d.From) {
			d.From = s.Doubt.From
		}
		h.setDoubt(s, d)
	}
}

func (h *history) setDoubt(s *stretch, d doubt) {
	if s.Doubt.From.Equal(d.From) && s.Doubt.OwnOnly == d.OwnOnly {
		return
	}
	s.Doubt = d
	if s.doubted() {
		s.Doubt.WrongBy = s.Offset - h.present().Offset
	}
	s.Unfiled = len(s.Sites) > 0
	h.unsaved = true
}

// completeAll notes that every reading of some stretches has been stored by now.
func (h *history) completeAll(place uint64, stretches []*stretch) {
	for _, s := range stretches {
		if !s.Complete {
			s.Complete = true
			s.Through = place
			s.Unfiled = s.Unfiled || s.Doubt.OwnOnly && len(s.Sites) > 0
			h.unsaved = true
		}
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
	if present.first || present.length() > shortly || present.To.Sub(t).Abs() <= Slack {
		return false
	}
	left := h.Stretches[len(h.Stretches)-2]
	uncovered := left.Doubt.OwnOnly || !slices.Contains(left.Sites, site)
	return left.doubts(t) && left.To.Sub(t) < shortly && uncovered
}

// awayFromSynchronised returns how far the clock has been set from a time that the system
// vouched for in this run, or 0.
func (h *history) awayFromSynchronised() time.Duration {
	for _, s := range slices.Backward(h.Stretches) {
		if s.thisRun && s.Vouched {
			if s.agrees(h.present()) {
				return 0
			}
			return h.present().Offset - s.Offset
		}
	}
	return 0
}
