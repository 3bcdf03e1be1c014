package meter

import (
	"math"
	"slices"
)

// registerCost is the cost of reading one more register. Other costs are measured against it.
const registerCost = 16

// limits is what a request must keep to.
type limits struct {
	maxRead  int
	readable []Span
	// refused are spans that the meter has turned down. So would it any read that
	// contains one.
	refused []Span
	// overhead is the cost of a request besides that of its registers.
	overhead int
	// single forbids joining.
	single bool
}

func (l limits) allow(s Span) bool {
	return s.len() <= l.maxRead && !l.single &&
		slices.ContainsFunc(l.readable, func(r Span) bool { return r.contains(s) }) &&
		!slices.ContainsFunc(l.refused, s.contains)
}

func (l limits) cost(s Span) int { return l.overhead + registerCost*s.len() }

// cover returns the requests that take the least line time, such that each need
// lies whole in one of them. A need that breaks the limits gets its own.
func cover(needs []Span, l limits) (requests []Span) {
	// A need inside another comes free. Of the rest, both starts and ends rise, so
	// each request of a best plan covers a run of neighbours.
	var chain []Span
	for _, s := range distinct(needs) {
		switch {
		case !l.allow(s):
			requests = append(requests, s)
		case len(chain) == 0 || !chain[len(chain)-1].contains(s):
			chain = append(chain, s)
		}
	}
	requests = append(requests, coverChain(chain, l)...)
	slices.SortFunc(requests, compareSpans)
	return requests
}

// coverChain splits a chain of needs into the runs that cost least, by dynamic programming.
func coverChain(chain []Span, l limits) (requests []Span) {
	// best[i] is the least cost of chain[i:], and its first request ends before chain[next[i]].
	best := make([]int, len(chain)+1)
	next := make([]int, len(chain))
	for i := len(chain) - 1; i >= 0; i-- {
		best[i] = math.MaxInt
		for j := i; j < len(chain) && chain[j].Function == chain[i].Function; j++ {
			s := chain[i].join(chain[j])
			if !l.allow(s) {
				break
			}
			if cost := l.cost(s) + best[j+1]; cost <= best[i] {
				best[i] = cost
				next[i] = j + 1
			}
		}
	}
	for i := 0; i < len(chain); i = next[i] {
		requests = append(requests, chain[i].join(chain[next[i]-1]))
	}
	return requests
}
