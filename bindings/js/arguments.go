package js

import (
	"time"

	"github.com/dop251/goja"

	"meterhost/store/period"
	"meterhost/store/problem"
)

// AtMost refuses arguments that would otherwise be ignored.
func (j Bridge) AtMost(call goja.FunctionCall, n int, usage string) {
	if len(call.Arguments) > n {
		j.Check(problem.Invalidf("too many arguments").WithHint("write %s", usage))
	}
}

// Duration reads an argument in milliseconds, or text such as "2s".
func (j Bridge) Duration(what string, value goja.Value) time.Duration {
	const mostMilliseconds = 1e12 // about 30 years, which a time.Duration still holds
	if goja.IsString(value) {
		d, err := period.ParseDuration(value.String())
		j.Check(err)
		return d
	}
	var milliseconds float64
	j.Required(what, value, &milliseconds)
	if milliseconds < 0 || milliseconds > mostMilliseconds {
		j.Check(problem.Invalidf("%s cannot be %v milliseconds", what, milliseconds))
	}
	return time.Duration(milliseconds * float64(time.Millisecond))
}
