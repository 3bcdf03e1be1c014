package billing

import (
	"fmt"

	"meterhost/store/judge"
)

// counter is a real or a virtual one.
type counter interface {
	// pieces returns what was counted from one boundary to the next: at least one
	// piece, in order of time.
	pieces(from, to int64, r boundaryRules, d detail) []piece
}

// detail is how much a piece says of itself.
type detail int

const (
	figuresOnly detail = iota
	withNotes
	withEvidence
)

// piece is a row before the multiplier. It has no places if it is Missing.
type piece struct {
	start, end place
	serial     string
	quality    Quality
	evidence   []Evidence
	// note tells of the worst thing about it, and weight is how bad that is.
	note   string
	weight int
}

// mark makes the quality no better than q. Its note replaces one of a better quality.
func (p *piece) mark(q Quality, note string) { p.markWith(q, 2*q.rank(), note) }

// markFirst is mark for a note that says more than another of the same quality.
func (p *piece) markFirst(q Quality, note string) { p.markWith(q, 2*q.rank()+1, note) }

func (p *piece) markWith(q Quality, weight int, note string) {
	p.quality = p.quality.Worse(q)
	if p.note == "" || weight > p.weight {
		p.note = note
		p.weight = weight
	}
}

// boundary is where the start or the end of a period lies on a track.
type boundary struct {
	place
	// side is "start" or "end".
	side string
	// reached is false if the readings stop short, and the place is the nearest one within the period.
	reached bool
}

// boundaries places both ends of a period. It fails if all readings lie to one side.
func (t *track) boundaries(from, to, tolerance int64) (start, end boundary, ok bool) {
	var next int
	start.side = "start"
	start.place, next, start.reached = t.locate(from, tolerance)
	if !start.reached {
		if next == len(t.Points) {
			return start, end, false
		}
		start.place = t.at(next)
	}
	end.side = "end"
	end.place, next, end.reached = t.locate(to, tolerance)
	if !end.reached {
		if next == 0 {
			return start, end, false
		}
		end.place = t.at(next - 1)
	}
	return start, end, true
}

func (t *track) pieces(from, to int64, r boundaryRules, d detail) []piece {
	all := t.placedPieces(from, to, r)
	placed := len(all) > 0
	if !placed {
		all = make([]piece, 1)
		all[0].mark(Missing, "there are no usable readings")
	}
	if d >= withNotes {
		t.annotate(all, from, to, r, d, placed)
	}
	return all
}

// placedPieces returns a piece for each run in a period, or none if the readings
// cover no part of it.
func (t *track) placedPieces(from, to int64, r boundaryRules) []piece {
	start, end, ok := t.boundaries(from, to, r.tolerance)
	if !ok {
		return nil
	}
	var all []piece
	covered := start.reached && end.reached
	for i := start.run; i <= end.run; i++ {
		p := t.pieceOfRun(i, start, end, r)
		all = append(all, p)
		if p.end.time > p.start.time || p.end.value.GreaterThan(p.start.value) {
			covered = true
		}
	}
	if !covered {
		return nil
	}
	if len(all) == 1 && !start.interpolated() && start.before == end.after {
		all[0].mark(Estimated, "one reading stands for both ends")
	}
	return all
}

// pieceOfRun returns what lies of a run between two boundaries.
func (t *track) pieceOfRun(i int, start, end boundary, r boundaryRules) piece {
	p := piece{start: start.place, end: end.place, quality: Measured}
	if i > start.run {
		p.start = t.runStart(i)
		t.markEdge(&p, t.Runs[i].Opens)
	} else {
		t.markBoundary(&p, start, t.Runs[i].Opens, r)
	}
	if i < end.run {
		p.end = t.runEnd(i)
		t.markEdge(&p, t.Runs[i].Closes)
	} else {
		t.markBoundary(&p, end, t.Runs[i].Closes, r)
	}
	p.start.time = min(p.start.time, p.end.time) // the time of a roll-over is rounded
	return p
}

func (t *track) markEdge(p *piece, edge judge.Edge) {
	on := " on " + formatDate(edge.Time, t.zone)
	switch edge.Kind {
	case judge.Reset:
		p.mark(Partial, "the counter was reset"+on+", so some use may be missing")
	case judge.Exchange:
		p.mark(Partial, "the meter was exchanged"+on+", so some use may be missing")
	case judge.Contradicted:
		p.mark(Partial, "the reading recorded with the exchange"+on+" does not fit the others")
	case judge.Recorded:
		p.mark(Measured, "the meter was exchanged"+on)
	case judge.Rollover:
		p.mark(Measured, "the counter rolled over at "+t.rollover.String())
	}
}

// markBoundary says how well a boundary is placed. Edge is that of the run, on the same side.
func (t *track) markBoundary(p *piece, b boundary, edge judge.Edge, r boundaryRules) {
	gap := t.Points[b.after].Time - t.Points[b.before].Time
	switch {
	case !b.reached:
		t.markEdge(p, edge)
		p.mark(Partial, fmt.Sprintf("the readings %s at %s", b.side, formatTime(b.time, t.zone)))
	case gap > r.maxGap:
		const text = "the %s lies in a gap of %s, longer than the %s allowed"
		p.mark(Missing, fmt.Sprintf(text, b.side, formatDuration(gap), formatDuration(r.maxGap)))
	case b.interpolated() && p.quality == Estimated:
		p.note = "both ends are estimated from the readings around them"
	case b.interpolated():
		p.mark(Estimated, fmt.Sprintf("the %s is estimated across a gap of %s", b.side, formatDuration(gap)))
	}
}
