package problem

import (
	"slices"
	"strings"
)

// Unknown reports a name that is not among the valid ones. The hint offers the
// nearest, and lists them all when they are few.
func Unknown(what, name string, valid []string) *Error {
	const fewNames, longName = 12, 80
	if len(name) > longName {
		name = strings.ToValidUTF8(name[:longName], "") + "…"
	}
	e := Invalidf("unknown %s %q", what, name)
	nearest, near := Nearest(name, valid)
	switch {
	case len(valid) == 0:
		return e.WithHint("there are none")
	case near:
		return e.WithHint("did you mean %q?", nearest)
	case len(valid) <= fewNames:
		return e.WithHint("use one of %s", strings.Join(slices.Sorted(slices.Values(valid)), ", "))
	default:
		return e.WithHint("the nearest is %q", nearest)
	}
}

// Nearest returns the valid name that is the fewest edits away, and whether it
// is near enough to be a slip of the hand.
func Nearest(name string, valid []string) (nearest string, near bool) {
	name = strings.ToLower(name)
	best := -1
	for _, candidate := range valid {
		lower := strings.ToLower(candidate)
		d := distance(name, lower)
		if len(name) >= 4 && strings.Contains(lower, name) {
			d = min(d, 2)
		}
		if best < 0 || d < best || d == best && len(candidate) < len(nearest) {
			best, nearest = d, candidate
		}
	}
	return nearest, best >= 0 && best <= 1+len(name)/4
}

// distance counts insertions, deletions, substitutions and swaps of neighbours.
func distance(a, b string) int {
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			cost := 1
			if a[i-1] == b[j-1] {
				cost = 0
			}
			row[j] = min(last[j]+1, row[j-1]+1, last[j-1]+cost)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
		older, last, row = last, row, older
	}
	return last[len(b)]
}
