package trust

import (
	"slices"
	"time"
)

// stretch is a while in which the clock made no step beyond Slack. Stretches whose offsets
// agree are on the same course: the clock has left it, if at all, only to come back.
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
	// Sites are those that got readings with its times, in order.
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
	Unfiled bool `json:"unfiled"`
	// Corrections are the exclusions that have been filed for it.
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
	OwnOnly bool `json:"ownOnly"`
	// WrongBy is how far its clock was ahead of the one that has put it in doubt.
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

// absorb makes one stretch of this and the next.
func (s *stretch) absorb(next *stretch) {
	s.extend(next.To)
	s.Through = next.Through
	s.Trusted = s.Trusted || next.Trusted
	s.Vouched = s.Vouched || next.Vouched
	sites := slices.Concat(s.Sites, next.Sites)
	slices.Sort(sites)
	s.Sites = slices.Compact(sites)
}
