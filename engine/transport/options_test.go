package transport

import (
	"maps"
	"testing"
	"time"
)

type settings struct {
	line  Line
	gap   time.Duration
	quiet bool
}

func (s *settings) options() Options {
	options := s.line.Options()
	options["gap"] = DurationOption(&s.gap, time.Millisecond, time.Minute)
	options["quiet"] = FlagOption(&s.quiet)
	return options
}

func TestOptionsSetTheirFields(t *testing.T) {
	for query, want := range map[string]settings{
		"":            {},
		"quiet":       {quiet: true},
		"quiet=false": {},
		"&gap=1m&":    {gap: time.Minute},
		"baud=50&databits=7&parity=odd&stopbits=2": {line: Line{50, 7, "odd", 2}},
	} {
		var got settings
		if _, err := got.options().Apply(query); err != nil || got != want {
			t.Errorf("%s: %#v, %v", query, got, err)
		}
	}
}

func TestApplySaysWhichOptionsWereGiven(t *testing.T) {
	given, err := new(settings).options().Apply("quiet=false&baud=300")
	if err != nil || !maps.Equal(given, map[string]bool{"quiet": true, "baud": true}) {
		t.Error(given, err)
	}
}

func TestOptionsNameTheMistake(t *testing.T) {
	for query, want := range map[string]string{
		"bauds=300":       `did you mean "baud"`,
		"baud=50&baud=50": "baud is given twice",
		"baud=49":         "a whole number from 50 to 4000000",
		"stopbits=1.5":    `stopbits cannot be "1.5"`,
		"parity=N":        "one of none, even, odd",
		"gap=5":           "with its unit",
		"gap=61s":         "from 1ms to 1m0s",
		"quiet=yes":       "true or false",
	} {
		_, err := new(settings).options().Apply(query)
		expectInvalid(t, query, err, want)
	}
}
