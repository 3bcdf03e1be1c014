package problem

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestShortenKeepsBothEndsAndWholeCharacters(t *testing.T) {
	fits := strings.Repeat("x", MaxText)
	if Shorten(fits) != fits {
		t.Error("a text that fits was changed")
	}
	for _, start := range []string{"a", "ab", "abc"} {
		short := Shorten(start + strings.Repeat("€", 1<<20) + start)
		hasEnds := strings.HasPrefix(short, start+"€") && strings.HasSuffix(short, "€"+start)
		if len(short) > MaxText || !hasEnds || !utf8.ValidString(short) || !strings.Contains(short, "left out") {
			t.Errorf("%d bytes: %s", len(short), short)
		}
	}
}
