package billing

import (
	"cmp"
	"slices"
	"strings"

	"github.com/quagmt/udecimal"
)

// sum is a virtual counter: its value is the sum of its parts' values, each
// times a factor that holds its sign and its multiplier.
type sum struct {
	parts  []part
	digits uint8
}

type part struct {
	*track
	factor udecimal.Decimal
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
			whole.evidence = append(whole.evidence, p.evidence...)
			if k > 0 {
				splits = append(splits, split{part: i, time: byPart[i][k-1].end.time})
			}
		}
	}
	if d >= withNotes {
		whole.notes = s.notes(byPart)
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
	for _, next := range splits {
		for i, part := range s.parts {
			places[i] = part.within(byPart[i][0], places[i], next.time)
		}
		at := min(max(next.time, current.start.time), to)

		places[next.part] = byPart[next.part][0].end
		current.end = place{time: at, value: s.total(places, at).value}
		all = append(all, current)

		byPart[next.part] = byPart[next.part][1:]
		places[next.part] = byPart[next.part][0].start
		current = piece{quality: whole.quality, notes: slices.Clone(whole.notes)}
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

// maxPartNotes is the most parts whose notes a virtual meter repeats.
const maxPartNotes = 5

// notes names the parts that have something to say, the worst first.
func (s sum) notes(byPart [][]piece) []string {
	type partNote struct {
		quality Quality
		text    string
	}
	var all []partNote
	for i, pieces := range byPart {
		var merged piece
		for _, p := range pieces {
			for _, note := range p.notes {
				merged.mark(p.quality, "%s", note)
			}
		}
		if merged.notes != nil {
			text := s.parts[i].meter + ": " + strings.Join(merged.notes, ", ")
			all = append(all, partNote{merged.quality, text})
		}
	}
	slices.SortStableFunc(all, func(a, b partNote) int { return b.quality.rank() - a.quality.rank() })
	var notes []string
	for _, note := range all[:min(len(all), maxPartNotes)] {
		notes = append(notes, note.text)
	}
	if len(all) > maxPartNotes {
		notes = append(notes, "and notes on "+countOf(len(all)-maxPartNotes, "more part"))
	}
	return notes
}
