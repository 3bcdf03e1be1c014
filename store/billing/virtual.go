package billing

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/quagmt/udecimal"
)

// sum is a counter whose value is the sum of its parts' values, each times a factor that
// holds its sign and its multiplier.
type sum struct {
	parts  []part
	digits uint8
	// oneMeter says that the parts are the tariffs of a real meter, and not those of a virtual one.
	oneMeter bool
}

type part struct {
	judged
	factor udecimal.Decimal
	// isOther says that its counter has another name than the sum.
	isOther bool
}

// split is where a part goes on to its next piece.
type split struct {
	part int
	time int64
}

// pieces splits wherever a part does, so that the sum too ends each period on
// the value that the next begins with. Every piece has the worst quality of all.
func (s sum) pieces(from, to int64, r boundaryRules, d detail) []piece {
	whole := piece{quality: Measured}
	byPart := make([][]piece, len(s.parts))
	var splits []split
	for i, part := range s.parts {
		byPart[i] = part.pieces(from, to, r, d)
		for k, p := range byPart[i] {
			whole.quality = whole.quality.Worse(p.quality)
			for _, e := range p.evidence {
				if part.isOther {
					e.Reason = strings.TrimSuffix(part.quantity.Name+": "+e.Reason, ": ")
				}
				whole.evidence = append(whole.evidence, e)
			}
			if k > 0 {
				splits = append(splits, split{part: i, time: byPart[i][k-1].end.time})
			}
		}
	}
	if d >= withNotes {
		s.note(&whole, byPart)
	}
	if whole.quality == Missing {
		return []piece{whole}
	}
	slices.SortStableFunc(splits, func(a, b split) int { return cmp.Compare(a.time, b.time) })
	return s.cut(whole, byPart, splits, from, to)
}

// cut divides the whole at each split. It uses up byPart, whose first piece for each
// part is always the one that the part is in.
func (s sum) cut(whole piece, byPart [][]piece, splits []split, from, to int64) []piece {
	places := make([]place, len(s.parts))
	for i := range places {
		places[i] = byPart[i][0].start
	}
	all := make([]piece, 0, len(splits)+1)
	current := whole
	current.start = s.total(places, from)
	current.serial = s.serial(byPart)
	for n, next := range splits {
		for i, part := range s.parts {
			places[i] = part.within(byPart[i][0], places[i], next.time)
		}
		at := min(max(next.time, current.start.time), to)

		places[next.part] = byPart[next.part][0].end
		current.end = place{time: at, value: s.total(places, at).value}
		// Parts that are split at one moment need no empty piece between them.
		if n == 0 || at > current.start.time || !current.end.value.Equal(current.start.value) {
			all = append(all, current)
		}

		byPart[next.part] = byPart[next.part][1:]
		places[next.part] = byPart[next.part][0].start
		current = piece{serial: s.serial(byPart), quality: whole.quality, note: whole.note, weight: whole.weight}
		current.start = place{time: at, value: s.total(places, at).value}
	}
	for i := range places {
		places[i] = byPart[i][0].end
	}
	current.end = s.total(places, to)
	current.end.time = max(current.end.time, current.start.time)
	return append(all, current)
}

// total adds the parts up. Its time is theirs if they agree, or else the boundary.
func (s sum) total(places []place, boundary int64) place {
	total := place{time: boundary}
	timesAgree := len(places) > 0
	for i, p := range places {
		total.value = total.value.Add(p.value.Mul(s.parts[i].factor).RoundHAZ(s.digits))
		timesAgree = timesAgree && p.time == places[0].time
	}
	if timesAgree {
		total.time = places[0].time
	}
	return total
}

// within returns the place at a moment, kept between reached and the end of p.
func (t *track) within(p piece, reached place, at int64) place {
	if at >= p.end.time {
		return p.end
	}
	found, _, ok := t.locate(at, 0)
	if ok && found.run == p.end.run && at > reached.time {
		return found
	}
	return reached
}

// serial returns that of the piece that a real meter is in.
func (s sum) serial(byPart [][]piece) string {
	if !s.oneMeter {
		return ""
	}
	return byPart[0][0].serial
}

// note gives the whole its note, from the pieces of the parts.
func (s sum) note(whole *piece, byPart [][]piece) {
	worst := make([]piece, len(s.parts))
	for i, pieces := range byPart {
		for _, p := range pieces {
			worst[i].markWith(p.quality, p.weight, p.note)
		}
	}
	if !s.oneMeter {
		whole.mark(whole.quality, s.unmeasuredParts(worst))
		return
	}
	alike := !slices.ContainsFunc(worst, func(p piece) bool { return p.note != worst[0].note })
	for i, p := range worst {
		if p.note != "" && (!alike || p.quality == Suspect) { // whose figures are those of one tariff
			p.note = "in " + s.parts[i].quantity.Name + ", " + p.note
		}
		whole.markWith(p.quality, p.weight, p.note)
	}
}

// maxNamedParts is the most parts that a virtual meter's note names.
const maxNamedParts = 5

// unmeasuredParts names them, the worst first.
func (s sum) unmeasuredParts(worst []piece) string {
	qualityOf := map[string]Quality{}
	for i, p := range worst {
		if name := s.parts[i].meter.Name; p.quality != Measured {
			qualityOf[name] = qualityOf[name].Worse(p.quality)
		}
	}
	names := slices.Sorted(maps.Keys(qualityOf))
	slices.SortStableFunc(names, func(a, b string) int { return qualityOf[b].rank() - qualityOf[a].rank() })
	var clauses []string
	for _, name := range names[:min(len(names), maxNamedParts)] {
		clauses = append(clauses, name+" is "+string(qualityOf[name]))
	}
	if len(names) > maxNamedParts {
		clauses = append(clauses, countOf(len(names)-maxNamedParts, "more part")+" not measured")
	}
	if len(clauses) < 2 {
		return strings.Join(clauses, "")
	}
	return strings.Join(clauses[:len(clauses)-1], ", ") + " and " + clauses[len(clauses)-1]
}
