package billing

import (
	"slices"
	"sort"
	"time"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

// annotate gives a period's pieces their serial numbers, and tells of the readings
// that were used and ignored.
func (t *track) annotate(all []piece, from, to int64, r boundaryRules, d detail, placed bool) {
	if placed {
		// An ignored reading just outside the period is why an end is not on a reading.
		start, end := all[0].start, all[len(all)-1].end
		if start.interpolated() {
			from -= r.tolerance
		}
		if end.interpolated() || end.time < to-r.tolerance {
			to += r.tolerance + 1
		}
	}
	remaining := t.Ignored[countBefore(t.Ignored, from):]
	for i := range all {
		p := &all[i]
		until := to
		if i+1 < len(all) {
			until = min(all[i+1].start.time, to)
		}
		n := countBefore(remaining, until)
		t.markIgnored(p, remaining[:n], d)
		remaining = remaining[n:]
		if !placed {
			continue
		}
		p.serial = t.lastSerial(p)
		if d == withEvidence {
			p.evidence = slices.Concat(t.evidenceFor(RoleStart, p.start), p.evidence, t.evidenceFor(RoleEnd, p.end))
			p.sortEvidence()
		}
	}
}

func countBefore(readings []judge.Ignored, t int64) int {
	return sort.Search(len(readings), func(i int) bool { return readings[i].Time >= t })
}

// lastSerial returns the serial number of the last of a piece's readings that has one.
func (t *track) lastSerial(p *piece) string {
	r := t.Runs[p.start.run]
	first := max(p.start.before, r.First)
	last := min(p.end.after, r.Last)
	for i := last; i >= first; i-- {
		if t.Points[i].Serial != "" {
			return t.Points[i].Serial
		}
	}
	return ""
}

func (t *track) markIgnored(p *piece, readings []judge.Ignored, d detail) {
	if len(readings) == 0 {
		return
	}
	note := countOf(len(readings), "reading") + " ignored"
	reason := readings[0].Reason
	if !slices.ContainsFunc(readings, func(r judge.Ignored) bool { return r.Reason != reason }) {
		note += " (" + reason + ")"
	}
	if p.quality == Missing && p.end.time == 0 {
		p.note += ", with " + note
	}
	p.mark(Measured, note)
	if d < withEvidence {
		return
	}
	for _, r := range readings {
		p.evidence = append(p.evidence, t.evidence(RoleIgnored, r.Point, r.Reason))
	}
}

// evidenceFor returns the reading that a place lies on, or the two that it lies between.
// Where its run begins or ends there, that is the reason.
func (t *track) evidenceFor(role Role, p place) []Evidence {
	run := t.Runs[p.run]
	detail := ""
	switch {
	case role == RoleStart && p.before <= run.First:
		detail = run.Opens.Detail
	case role == RoleEnd && p.after >= run.Last:
		detail = run.Closes.Detail
	}
	if !p.interpolated() {
		return []Evidence{t.evidence(role, t.Points[p.before], detail)}
	}
	to := "interpolated to"
	if p.before < run.First || p.after > run.Last {
		to += "; " + detail
	}
	return []Evidence{
		t.evidence(role, t.Points[p.before], "interpolated from"),
		t.evidence(role, t.Points[p.after], to),
	}
}

func (t *track) evidence(role Role, p reading.Point, reason string) Evidence {
	return Evidence{
		Role:   role,
		Meter:  t.meter.Name,
		Serial: p.Serial,
		Time:   time.UnixMilli(p.Time).In(t.zone),
		Value:  number(exact(p.Number, maxDigits)),
		Reason: reason,
	}
}

// addEvidence adds a reading, unless it is there for the same reason already.
func (p *piece) addEvidence(e Evidence) {
	same := func(other Evidence) bool { return other.Time.Equal(e.Time) && other.Reason == e.Reason }
	if !slices.ContainsFunc(p.evidence, same) {
		p.evidence = append(p.evidence, e)
		p.sortEvidence()
	}
}

func (p *piece) sortEvidence() {
	slices.SortStableFunc(p.evidence, func(a, b Evidence) int { return a.Time.Compare(b.Time) })
}
