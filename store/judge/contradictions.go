package judge

import (
	"context"
	"math"

	"meterhost/store/reading"
)

// Contradiction is a recorded final or first reading that does not fit a stored one.
type Contradiction struct {
	IsFinal  bool
	Recorded reading.Decimal
	Stored   reading.Point
}

// Contradictions holds an exchange, which is among the counter's corrections, against the
// readings around it.
func (c Counter) Contradictions(ctx context.Context, source Source, e reading.Correction) ([]Contradiction, error) {
	at := e.From.UnixMilli()
	stories, err := c.Load(ctx, source, at-roughly, at+roughly, new([]point))
	if err != nil {
		return nil, err
	}
	var found []Contradiction
	for _, isFinal := range []bool{true, false} {
		values := e.First
		if isFinal {
			values = e.Final
		}
		recorded, given := values[c.quantity]
		if stored, contradicts := contradicting(stories, at, recorded, isFinal); given && contradicts {
			found = append(found, Contradiction{isFinal, recorded, stored})
		}
	}
	return found, nil
}

// contradicting looks at the run that ends, or begins, with the exchange that is nearest to a time.
func contradicting(stories []*Story, at int64, recorded reading.Decimal, isFinal bool) (point, bool) {
	s := stories[0]
	var edge Edge
	var outer, inner int
	nearest := int64(math.MaxInt64)
	for _, run := range s.Runs {
		candidate, index := run.Opens, run.First
		next := min(run.First+1, run.Last)
		if isFinal {
			candidate, index = run.Closes, run.Last
			next = max(run.Last-1, run.First)
		}
		distance := max(candidate.Time-at, at-candidate.Time)
		if (candidate.Kind == Contradicted || candidate.Kind == Recorded) && distance < nearest {
			edge, nearest = candidate, distance
			outer, inner = index, next
		}
	}
	switch {
	case nearest > roughly:
		return point{}, false
	case edge.Kind == Contradicted:
		return s.Points[outer], true
	}
	if p, found := overruled(s, edge, recorded, isFinal); found {
		return p, true
	}
	// The step between the recorded reading and the nearest stored one may be a leap.
	stepEnd := s.Points[max(outer, inner)]
	for _, other := range stories[1:] {
		for _, doubt := range other.Doubts {
			if doubt.At == stepEnd && doubt.Extra.Sign() < 0 {
				return s.Points[inner], true
			}
		}
	}
	return point{}, false
}

// overruled finds a stored reading that has given way to the recorded one, by more than its rounding.
func overruled(s *Story, edge Edge, recorded reading.Decimal, isFinal bool) (point, bool) {
	reason := reasonBelowFirst
	if isFinal {
		reason = reasonAboveFinal
	}
	_, exponent, _ := recorded.Parts()
	digit := math.Pow10(min(exponent, 0))
	for _, ignored := range s.Ignored {
		isNear := max(ignored.Time-edge.Time, edge.Time-ignored.Time) <= roughly
		if ignored.Reason == reason && isNear && atMost(digit, math.Abs(float(ignored.Number)-float(recorded))) {
			return ignored.Point, true
		}
	}
	return point{}, false
}
