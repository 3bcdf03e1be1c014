package bindings

import (
	"regexp"
	"slices"

	"meterhost/store/problem"
)

// habits has the cure for what people bring from Node.js and browsers.
var habits = []struct {
	symptom *regexp.Regexp
	cure    string
}{
	{regexp.MustCompile(`\bset(Timeout|Interval) is not defined`), "use sleep(), or schedule() for what recurs"},
	{regexp.MustCompile(`\bfetch is not defined`), "use http.get() or http.post()"},
	{regexp.MustCompile(`\bprocess is not defined`), "use env() for environment variables"},
	{regexp.MustCompile(`\brequire is not defined|Dynamic require`), `use import, with a path such as "./prices.js"`},
	{regexp.MustCompile(`\bIntl is not defined|radix argument must be`), "there are no locales here; use toFixed(), or exportCSV's decimal option"},
	{regexp.MustCompile(`before initialization`), "it is declared further down, or hides a function of the API such as period or meter"},
	{regexp.MustCompile(`\bhelp is not defined`), "at the REPL, type .help"},
	{regexp.MustCompile(`unknown option "(baud|parity|stopbits|databits|retries)"`), `it belongs in the bus, as in "rtu:///dev/ttyUSB0?baud=9600"`},
}

var (
	undefinedName = regexp.MustCompile(`ReferenceError: (\S+) is not defined`)
	missingMember = regexp.MustCompile(`Object has no member '(\w+)'`)
)

// hint adds a cure to one of JavaScript's own errors.
func (r *Runtime) hint(err error) error {
	if err == nil {
		return nil
	}
	for _, habit := range habits {
		if habit.symptom.MatchString(err.Error()) {
			return problem.From(err).WithHint("%s", habit.cure)
		}
	}
	methods := slices.Concat(r.meterPrototype.Keys(), []string{"get", "set", "delete", "post", "log", "warn", "error"})
	for pattern, names := range map[*regexp.Regexp][]string{undefinedName: r.VM.GlobalObject().Keys(), missingMember: methods} {
		if m := pattern.FindStringSubmatch(err.Error()); m != nil {
			if nearest, near := problem.Nearest(m[1], names); near && nearest != m[1] {
				return problem.From(err).WithHint("did you mean %s?", nearest)
			}
		}
	}
	return err
}
