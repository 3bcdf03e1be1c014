package trust

import (
	"slices"
	"time"
)

// A step alone does not tell which side of it is wrong. The present clock is believed, and
// a verdict is revised when later steps tell more:
//
//   - A clock that returns to an earlier course has slipped. What it stamped in between
//     is wrong, and what lies on either side is right.
//   - Otherwise, a step forward shows that a young clock had not been set yet.
//   - Times that are yet to come were stamped by a clock that was ahead.

// young is for how long after a start or step the clock may simply not have been
// set yet. A later step forward is as likely to be the mistake. It is also how long
// a slip may last and still be recognised when it is put right.
const young = 7 * 24 * time.Hour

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
	startsTrusted := present.first && present.length() == 0 && sight.Trusted
	newlyVouched := sight.Vouched && !present.Vouched
	present.extend(sight.Now)
	present.Trusted = sight.Trusted
	if newlyVouched {
		present.Vouched = true
		h.unsaved = true
		h.realign()
	}

	putRight := false
	if stepped || newlyVouched || startsTrusted {
		putRight = h.undoSlip()
	}
	setAtLast := sight.Step > Slack && !left.Vouched && left.length() < young
	if putRight {
		present.Trusted = true
	} else if setAtLast {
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
		onLastCourse := s.agrees(h.previous())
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
	since := h.sinceSlipBegan()
	for _, s := range since {
		s.Slipped = !s.agrees(h.present())
		if s.Slipped {
			h.setDoubt(s, doubt{From: s.From, OwnOnly: true})
		} else {
			h.setDoubt(s, doubt{})
		}
	}
	return len(since) > 0
}

// sinceSlipBegan returns the past stretches from the earliest on, to whose course the clock
// has just returned. There are none if it has not.
func (h *history) sinceSlipBegan() (since []*stretch) {
	present := h.present()
	past := h.past()
	if len(past) == 0 || h.previous().agrees(present) {
		return nil
	}
	// astray is for how long the clock has been on other courses since the stretch in hand.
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
			since = past[i:]
		}
	}
	return since
}

// doubtTheFuture doubts the stamped times that are yet to come. Where the present clock
// runs through times that it has just shown, either reading may be the wrong one, so
// both are doubted, unless the system vouches for the present clock alone.
func (h *history) doubtTheFuture(now time.Time) {
	for _, s := range h.past() {
		if s.To.Sub(now) <= Slack {
			continue
		}
		onlyPresentVouched := h.present().Vouched && !s.Vouched
		d := doubt{From: now.UTC(), OwnOnly: s.Doubt.OwnOnly || onlyPresentVouched}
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
