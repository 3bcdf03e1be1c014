package billing

import (
	"fmt"
	"sort"
	"strings"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

// track is one story of a real meter's counter, on which boundaries can be placed.
type track struct {
	*judge.Story
	meter    *meter
	quantity *reading.Quantity
	rollover reading.Decimal
	zone     *time.Location
}

// judged is a real meter's counter: the likeliest story, and the others that are believable.
type judged struct {
	*track
	others []*track
}

// pieces are those of the likeliest story. They are Measured only if every story gives
// the same total.
func (j judged) pieces(from, to int64, r boundaryRules, d detail) []piece {
	all := j.track.pieces(from, to, r, d)
	if all[0].quality == Missing {
		return all
	}
	total := totalOf(all)
	for _, other := range j.others {
		theirs := other.count(from, to, r.tolerance)
		// How many decimals a value has depends on its unit, so they are compared unrounded,
		// but for the last digits of a division.
		apart := theirs.total.Decimal.Add(theirs.rounding).Sub(total.Add(roundingOf(all)))
		if !theirs.total.Valid || !apart.Trunc(maxDigits-1).IsZero() {
			j.markDisagreement(all, total, theirs, d)
		}
	}
	return all
}

func totalOf(pieces []piece) (total udecimal.Decimal) {
	for _, p := range pieces {
		total = total.Add(p.end.value.Sub(p.start.value))
	}
	return total
}

func roundingOf(pieces []piece) udecimal.Decimal {
	return pieces[len(pieces)-1].end.rounding.Sub(pieces[0].start.rounding)
}

// opinion is what another story makes of a period.
type opinion struct {
	total    Number
	rounding udecimal.Decimal
	// doubts are why it may differ, the weightiest first. There is at least one.
	doubts []judge.Doubt
}

func (t *track) count(from, to, tolerance int64) opinion {
	var o opinion
	pieces := t.placedPieces(from, to, boundaryRules{tolerance: tolerance, maxGap: noLimit})
	if len(pieces) > 0 {
		o.total = number(totalOf(pieces))
		o.rounding = roundingOf(pieces)
		from = pieces[0].start.time
		to = pieces[len(pieces)-1].end.time
	}
	next := sort.Search(len(t.Doubts), func(i int) bool { return t.Doubts[i].To > from })
	for _, doubt := range t.Doubts[next:] {
		if doubt.From >= to {
			break
		}
		o.total.Decimal = o.total.Decimal.Add(t.extraWithin(doubt, from, to))
		o.doubts = append(o.doubts, doubt)
	}
	sort.SliceStable(o.doubts, func(a, b int) bool { return !o.doubts[a].Minor && o.doubts[b].Minor })
	if o.doubts == nil {
		o.doubts = []judge.Doubt{nearest(t.Doubts, next, from, to)}
	}
	return o
}

// extraWithin returns the share of a doubt's amount that falls between two times.
func (t *track) extraWithin(doubt judge.Doubt, from, to int64) udecimal.Decimal {
	extra := exact(doubt.Extra, t.meter.digits())
	overlap := min(doubt.To, to) - max(doubt.From, from)
	if overlap >= doubt.To-doubt.From {
		return extra
	}
	share, _ := extra.Mul64(uint64(overlap)).Div64(uint64(doubt.To - doubt.From)) // that is more than the overlap
	return share
}

// nearest returns the doubt that is closest to a period, which lies just before doubts[next].
func nearest(doubts []judge.Doubt, next int, from, to int64) judge.Doubt {
	if next == len(doubts) || next > 0 && from-doubts[next-1].To < doubts[next].From-to {
		return doubts[next-1]
	}
	return doubts[next]
}

// markDisagreement gives both totals. A minor doubt does not worsen pieces that are marked already.
func (j judged) markDisagreement(all []piece, total udecimal.Decimal, theirs opinion, d detail) {
	doubt := theirs.doubts[0]
	quality := Measured
	for _, p := range all {
		quality = quality.Worse(p.quality)
	}
	if quality == Measured || !doubt.Minor {
		quality = Suspect
	}
	other := "unknown"
	if theirs.total.Valid {
		other = j.amount(theirs.total.Decimal)
	}
	note := fmt.Sprintf("%s on %s: %s, or %s if %s",
		doubt.Event, formatDate(doubt.At.Time, j.zone), j.amount(total), other, doubt.If)
	for i := range all {
		all[i].markFirst(quality, note)
	}
	if d < withEvidence {
		return
	}
	for _, doubt := range theirs.doubts {
		p := &all[sort.Search(len(all)-1, func(i int) bool { return all[i].end.time >= doubt.At.Time })]
		p.addEvidence(j.evidence(RoleSuspect, doubt.At, doubt.Event+"; perhaps "+doubt.If))
	}
}

// amount words a rise of the counter as consumption.
func (t *track) amount(rise udecimal.Decimal) string {
	const digits = 6
	consumption := rise.Mul(t.meter.multiplier).RoundHAZ(digits)
	return strings.TrimSpace(consumption.String() + " " + t.quantity.Unit)
}
