package repl

import (
	"maps"
	"slices"
	"testing"
)

func TestIncomplete(t *testing.T) {
	cases := map[string]bool{"f(": true, "const a = {\n": true, "[1,": true, "`text\n": true, "/* note\n": true, "1 +": true, "f()": false, "f())": false, `"text`: false, "": false}
	for _, input := range slices.Sorted(maps.Keys(cases)) {
		if Incomplete(input+"\n") != cases[input] {
			t.Errorf("%q: incomplete is %v", input, !cases[input])
		}
	}
}
