package billing

import (
	"fmt"
	"slices"
	"sort"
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
	notes      []string
	evidence   []Evidence
}

// mark adds a note, and makes the quality no better than q.
func (p *piece) mark(q Quality, format string, args ...any) {
	p.quality = p.quality.Worse(q)
	note := fmt.Sprintf(format, args...)
	if !slices.Contains(p.notes, note) {
		p.notes = append(p.notes, note)
	}
}

// note adds a note that does not bear on the quality.
func (p *piece) note(format string, args ...any) { p.mark(Measured, format, args...) }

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
		if next == len(t.points) {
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
	all := t.placedPieces(from, to, r, d)
	placed := len(all) > 0
	if !placed {
		all = []piece{{quality: Missing, notes: []string{"no usable readings"}}}
	}
	if d >= withNotes {
		t.annotate(all, from, to, r, d, placed)
	}
	return all
}

// placedPieces returns a piece for each run in a period, or none if the readings
// cover no part of it.
func (t *track) placedPieces(from, to int64, r boundaryRules, d detail) []piece {
	start, end, ok := t.boundaries(from, to, r.tolerance)
	if !ok {
		return nil
	}
	var all []piece
	covered := start.reached && end.reached
	for i := start.run; i <= end.run; i++ {
		p := t.pieceOfRun(i, start, end, r)
		t.markSuspects(&p, d)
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
		p.markEdge(t.runs[i].opens)
	} else {
		t.markBoundary(&p, start, t.runs[i].opens, r)
	}
	if i < end.run {
		p.end = t.runEnd(i)
		p.markEdge(t.runs[i].closes)
	} else {
		t.markBoundary(&p, end, t.runs[i].closes, r)
	}
	p.start.time = min(p.start.time, p.end.time) // the time of a roll-over is rounded
	return p
}

func (p *piece) markEdge(edge runEdge) {
	if edge.kind == unknown {
		p.mark(Partial, "%s", edge.note)
	} else {
		p.note("%s", edge.note)
	}
}

// markBoundary says how well a boundary is placed. Edge is that of the run, on the same side.
func (t *track) markBoundary(p *piece, b boundary, edge runEdge, r boundaryRules) {
	gap := t.points[b.after].Time - t.points[b.before].Time
	switch {
	case !b.reached:
		p.mark(Partial, "readings %s at %s", b.side, formatTime(b.time, t.zone))
		if edge.note != "" {
			p.mark(Partial, "%s", edge.note)
		}
	case gap > r.maxGap:
		p.mark(Missing, "the %s lies in a gap of %s, longer than the %s allowed",
			b.side, formatDuration(gap), formatDuration(r.maxGap))
	case b.interpolated():
		p.mark(Estimated, "%s interpolated in a gap of %s", b.side, formatDuration(gap))
	}
}

// markSuspects notes the first suspect rise in a piece. The evidence has them all.
func (t *track) markSuspects(p *piece, d detail) {
	first := sort.Search(len(t.suspects), func(i int) bool { return t.suspects[i].index > p.start.before })
	for n, s := range t.suspects[first:] {
		if s.index > p.end.after {
			return
		}
		to := t.points[s.index]
		if n == 0 {
			took := formatDuration(to.Time - s.from.Time)
			p.mark(Suspect, "the rise from %s to %s in %s is %s", s.from.Number, to.Number, took, s.reason)
		}
		if d == withEvidence {
			reason := fmt.Sprintf("the rise from %s is %s", s.from.Number, s.reason)
			p.evidence = append(p.evidence, t.evidence(RoleSuspect, to, reason))
		}
	}
}
