package problem

import (
	"math"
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
// is near enough to be a typing mistake. Of two equally near, the shorter wins.
func Nearest(name string, valid []string) (nearest string, near bool) {
	const (
		// A part of a valid name, such as m3pro, counts as a few edits if it is long enough.
		shortestPart = 4
		editsForPart = 2
		// One edit is always near, and one more for each so many bytes of the name.
		bytesPerEdit = 4
	)
	if len(valid) == 0 {
		return "", false
	}
	name = strings.ToLower(name)
	fewest := math.MaxInt
	for _, candidate := range valid {
		lower := strings.ToLower(candidate)
		edits := distance(name, lower)
		if len(name) >= shortestPart && strings.Contains(lower, name) {
			edits = min(edits, editsForPart)
		}
		if edits < fewest || edits == fewest && len(candidate) < len(nearest) {
			fewest = edits
			nearest = candidate
		}
	}
	return nearest, fewest <= 1+len(name)/bytesPerEdit
}

// distance counts insertions, deletions, substitutions and swaps of neighbours.
func distance(a, b string) int {
	// row[j] is the distance from a[:i] to b[:j]. last and older are the two rows before it.
	older := make([]int, len(b)+1)
	last := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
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
			swapped := i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]
			if swapped {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
		spare := older
		older = last
		last = row
		row = spare
	}
	return last[len(b)]
}
