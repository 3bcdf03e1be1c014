package meter

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// cheapest tries every way to share the needs out among requests.
func cheapest(needs, requests []Span, l limits, legal func(Span) bool) int {
	if len(needs) == 0 {
		total := 0
		for _, r := range requests {
			total += l.overhead + 16*(r.End-r.Start)
		}
		return total
	}
	best := cheapest(needs[1:], append(slices.Clone(requests), needs[0]), l, legal)
	for i, r := range requests {
		wider := slices.Clone(requests)
		wider[i] = Span{r.Function, min(r.Start, needs[0].Start), max(r.End, needs[0].End)}
		if r.Function == needs[0].Function && legal(wider[i]) {
			best = min(best, cheapest(needs[1:], wider, l, legal))
		}
	}
	return best
}

func TestThePlannerEqualsBruteForce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	joined := 0
	for range 3000 {
		l := limits{maxRead: 6 + random.IntN(30), overhead: random.IntN(16 * 20)}
		var needs []Span
		holes := map[[2]int]bool{}
		for range 1 + random.IntN(7) {
			start := random.IntN(50)
			// They may overlap, as values that share a scale do.
			needs = append(needs, Span{3, start, start + 1 + random.IntN(6)})
			if random.IntN(6) == 0 {
				needs[len(needs)-1].Function = 4
			}
		}
		for address := range 60 {
			for _, s := range []Span{{3, address, address + 1}, {4, address, address + 1}} {
				if random.IntN(25) > 0 || slices.ContainsFunc(needs, func(n Span) bool { return n.contains(s) }) {
					l.readable = append(l.readable, s)
				} else {
					holes[[2]int{int(s.Function), address}] = true
				}
			}
		}
		start := random.IntN(50)
		refused := Span{3, start, start + 7}
		l.readable = merge(l.readable)
		l.refused = []Span{refused}
		legal := func(s Span) bool {
			for address := s.Start; address < s.End; address++ {
				if holes[[2]int{int(s.Function), address}] {
					return false
				}
			}
			return s.End-s.Start <= l.maxRead && (s.Function != 3 || s.Start > refused.Start || s.End < refused.End)
		}
		requests := cover(needs, l)
		for _, need := range needs {
			if !slices.ContainsFunc(requests, func(r Span) bool { return r.contains(need) && legal(r) }) {
				t.Fatalf("%v leaves out %v", requests, need)
			}
		}
		if got, want := cheapest(nil, requests, l, nil), cheapest(needs, nil, l, legal); got != want {
			t.Fatalf("%v for %v under %+v costs %d, and the best %d", requests, needs, l, got, want)
		}
		joined += len(needs) - len(requests)
	}
	if joined < 3000 {
		t.Errorf("only %d needs were joined", joined)
	}
}
