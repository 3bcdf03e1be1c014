package transport

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"meterhost/store/problem"
)

// Option sets a field from its text in a bus's URL. If it cannot, it says what it would take.
type Option func(text string) (want string)

// Options are the options of a kind of URL, by name.
type Options map[string]Option

// Apply sets the options in a URL's query, and returns the names of those that were given.
func (options Options) Apply(query string) (given map[string]bool, _ error) {
	given = map[string]bool{}
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		name, text, _ := strings.Cut(pair, "=")
		set, known := options[name]
		if !known {
			return nil, problem.Unknown("option", name, slices.Sorted(maps.Keys(options)))
		}
		if given[name] {
			return nil, problem.Invalidf("%s is given twice", name)
		}
		given[name] = true
		want := set(text)
		if want != "" {
			return nil, problem.Invalidf("%s cannot be %.40q", name, text).WithHint("use %s", want)
		}
	}
	return given, nil
}

// Options returns the options that set the line.
func (l *Line) Options() Options {
	return Options{
		"baud":     WholeOption(&l.Baud, 50, 4_000_000),
		"databits": WholeOption(&l.DataBits, 7, 8),
		"parity":   WordOption(&l.Parity, "none", "even", "odd"),
		"stopbits": WholeOption(&l.StopBits, 1, 2),
	}
}

// WholeOption takes a whole number from low to high.
func WholeOption(field *int, low, high int) Option {
	return func(text string) string {
		n, err := strconv.Atoi(text)
		if err != nil || n < low || n > high {
			return fmt.Sprintf("a whole number from %d to %d", low, high)
		}
		*field = n
		return ""
	}
}

// DurationOption takes a time with its unit, from low to high.
func DurationOption(field *time.Duration, low, high time.Duration) Option {
	return func(text string) string {
		d, err := time.ParseDuration(text)
		if err != nil || d < low || d > high {
			return fmt.Sprintf("a time with its unit, such as 300ms, from %v to %v", low, high)
		}
		*field = d
		return ""
	}
}

// WordOption takes one of some words.
func WordOption(field *string, choices ...string) Option {
	return func(text string) string {
		if !slices.Contains(choices, text) {
			return "one of " + strings.Join(choices, ", ")
		}
		*field = text
		return ""
	}
}

// FlagOption takes true or false. Its name alone means true.
func FlagOption(field *bool) Option {
	return func(text string) string {
		if text == "" {
			*field = true
			return ""
		}
		on, err := strconv.ParseBool(text)
		if err != nil {
			return "true or false"
		}
		*field = on
		return ""
	}
}
