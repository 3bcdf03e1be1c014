package bindings

import (
	"regexp"
	"slices"

	"meterhost/store/problem"
)

// commonMistakes has a hint for the errors that people often meet, most of them from
// habits of Node.js and browsers.
var commonMistakes = []struct {
	message *regexp.Regexp
	hint    string
}{
	{
		regexp.MustCompile(`\bset(Timeout|Interval) is not defined`),
		"use sleep(), or schedule() for what recurs",
	},
	{
		regexp.MustCompile(`\bfetch is not defined`),
		"use http.get() or http.post()",
	},
	{
		regexp.MustCompile(`\bprocess is not defined`),
		"use env() for environment variables",
	},
	{
		regexp.MustCompile(`\brequire is not defined|Dynamic require`),
		`use import, with a path such as "./prices.js"`,
	},
	{
		regexp.MustCompile(`\bIntl is not defined|radix argument must be`),
		"there are no locales here; use toFixed(), or exportCSV's decimal option",
	},
	{
		regexp.MustCompile(`before initialization`),
		"it is declared further down, or hides a function of the API such as period or meter",
	},
	{
		regexp.MustCompile(`\bhelp is not defined`),
		"at the REPL, type .help",
	},
	{
		regexp.MustCompile(`unknown option "(baud|parity|stopbits|databits|retries)"`),
		`it belongs in the bus, as in "rtu:///dev/ttyUSB0?baud=9600"`,
	},
}

var (
	undefinedName = regexp.MustCompile(`ReferenceError: (\S+) is not defined`)
	missingMember = regexp.MustCompile(`Object has no member '(\w+)'`)
)

// otherMethods are those of state, http and console that are offered for a misspelt one.
var otherMethods = []string{"get", "set", "delete", "post", "log", "warn", "error"}

// addHint says what to do about one of JavaScript's own errors, where that is known.
func (r *Runtime) addHint(err error) error {
	if err == nil {
		return nil
	}
	message := err.Error()
	for _, mistake := range commonMistakes {
		if mistake.message.MatchString(message) {
			return problem.From(err).WithHint("%s", mistake.hint)
		}
	}
	meant, found := meantName(undefinedName, message, r.VM.GlobalObject().Keys())
	if !found {
		meant, found = meantName(missingMember, message, slices.Concat(r.meterPrototype.Keys(), otherMethods))
	}
	if found {
		return problem.From(err).WithHint("did you mean %s?", meant)
	}
	return err
}

// meantName returns the valid name of which the pattern finds a misspelling in the message.
func meantName(pattern *regexp.Regexp, message string, valid []string) (string, bool) {
	match := pattern.FindStringSubmatch(message)
	if match == nil {
		return "", false
	}
	written := match[1]
	nearest, near := problem.Nearest(written, valid)
	return nearest, near && nearest != written
}
