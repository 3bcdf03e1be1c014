package strict

import "meterhost/store/problem"

// MaxDepth is how deeply lists and objects may nest in what a script or driver hands over.
// JSON cannot be read beyond 10,000, and needs much stack long before that.
const MaxDepth = 1000

// TooDeep is the error for a value that passes MaxDepth.
func TooDeep() error {
	return problem.New(problem.Limit, "the value is nested more than %d deep", MaxDepth).
		WithHint("use a flat list in place of a chain of objects")
}

// Depth returns how deeply lists and objects nest in some JSON.
func Depth(text string) (deepest int) {
	depth := 0
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++ // past the escaped character
		case c == '"':
			inString = !inString
		case inString:
			continue
		case c == '[' || c == '{':
			depth++
			deepest = max(deepest, depth)
		case c == ']' || c == '}':
			depth--
		}
	}
	return deepest
}
