package billing

import (
	"slices"
	"sort"
	"strings"
	"time"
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
	remaining := t.ignored[countBefore(t.ignored, from):]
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
			slices.SortStableFunc(p.evidence, func(a, b Evidence) int { return a.Time.Compare(b.Time) })
		}
	}
}

func countBefore(readings []ignored, t int64) int {
	return sort.Search(len(readings), func(i int) bool { return readings[i].Time >= t })
}

// lastSerial returns the serial number of the last of a piece's readings that has one.
func (t *track) lastSerial(p *piece) string {
	r := t.runs[p.start.run]
	first := max(p.start.before, r.first)
	last := min(p.end.after, r.last)
	for i := last; i >= first; i-- {
		if t.points[i].Serial != "" {
			return t.points[i].Serial
		}
	}
	return ""
}

func (t *track) markIgnored(p *piece, readings []ignored, d detail) {
	var reasons []string
	for _, r := range readings {
		if !slices.Contains(reasons, r.reason) {
			reasons = append(reasons, r.reason)
		}
		if d == withEvidence {
			p.evidence = append(p.evidence, t.evidence(RoleIgnored, r.point, r.reason))
		}
	}
	if reasons != nil {
		p.note("%s ignored (%s)", countOf(len(readings), "reading"), strings.Join(reasons, ", "))
	}
}

// evidenceFor returns the reading that a place lies on, or the two that it lies between.
func (t *track) evidenceFor(role Role, p place) []Evidence {
	if p.interpolated() {
		return []Evidence{
			t.evidence(role, t.points[p.before], "interpolated from"),
			t.evidence(role, t.points[p.after], "interpolated to"),
		}
	}
	r := t.runs[p.run]
	recordedFirst := p.before == r.first && r.opens.kind == recorded
	recordedFinal := p.before == r.last && r.closes.kind == recorded
	reason := ""
	if recordedFirst || recordedFinal {
		reason = "recorded with the exchange"
	}
	return []Evidence{t.evidence(role, t.points[p.before], reason)}
}

func (t *track) evidence(role Role, p point, reason string) Evidence {
	return Evidence{
		Role:   role,
		Meter:  t.meter,
		Serial: p.Serial,
		Time:   time.UnixMilli(p.Time).In(t.zone),
		Value:  number(exact(p.Number, maxDigits)),
		Reason: reason,
	}
}
