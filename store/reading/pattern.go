package reading

import (
	"slices"
	"strings"

	"meterhost/store/problem"
)

// Match reports whether a name fits any of the patterns, in which *
// stands for any run of characters. No patterns match everything.
func Match(patterns []string, name string) bool {
	for _, pattern := range patterns {
		if matches(pattern, name) {
			return true
		}
	}
	return len(patterns) == 0
}

// matches treats only * as special, since a meter's name may hold any character.
func matches(pattern, name string) bool {
	if !strings.Contains(pattern, "*") {
		return pattern == name
	}
	parts := strings.Split(pattern, "*")
	rest, ok := strings.CutPrefix(name, parts[0])
	if !ok {
		return false
	}
	for _, part := range parts[1 : len(parts)-1] {
		_, rest, ok = strings.Cut(rest, part)
		if !ok {
			return false
		}
	}
	return strings.HasSuffix(rest, parts[len(parts)-1])
}

// CheckPatterns refuses a pattern that matches none of the names.
func CheckPatterns(patterns, names []string) error {
	for _, pattern := range patterns {
		fits := func(name string) bool { return matches(pattern, name) }
		if !slices.ContainsFunc(names, fits) {
			return problem.Unknown("quantity", pattern, names)
		}
	}
	return nil
}
