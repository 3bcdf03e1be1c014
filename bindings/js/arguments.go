package js

import (
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/strict"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// Optional reads an argument of a native function, if it is given. What names it in errors.
func (b Bridge) Optional(what string, value goja.Value, into any) {
	if !Given(value) {
		return
	}
	if _, isFunction := goja.AssertFunction(value); isFunction {
		b.Throw(problem.Invalidf("%s cannot be a function", what))
	}
	text, err := b.Text(value)
	b.Check(err)
	b.Check(b.decode(what, text, into))
}

// Required reads an argument of a native function. What names it in errors.
func (b Bridge) Required(what string, value goja.Value, into any) {
	if !Given(value) {
		b.Throw(problem.Invalidf("%s is missing", what))
	}
	b.Optional(what, value, into)
}

// Secret returns a bridge for arguments that may hold a secret. Its errors quote no value.
func (b Bridge) Secret() Bridge {
	b.decode = strict.DecodeSecret
	return b
}

// AtMost refuses arguments that would otherwise be ignored.
func (b Bridge) AtMost(call goja.FunctionCall, n int, usage string) {
	if len(call.Arguments) > n {
		b.Throw(problem.Invalidf("too many arguments").WithHint("write %s", usage))
	}
}

// Duration reads an argument in milliseconds, or text such as "2s".
func (b Bridge) Duration(what string, value goja.Value) time.Duration {
	const mostMilliseconds = 1e12 // about 30 years, which a time.Duration still holds
	if goja.IsString(value) {
		d, err := period.ParseDuration(value.String())
		b.Check(err)
		return d
	}
	var milliseconds float64
	b.Required(what, value, &milliseconds)
	if milliseconds < 0 || milliseconds > mostMilliseconds {
		b.Throw(problem.Invalidf("%s cannot be %v milliseconds", what, milliseconds))
	}
	return time.Duration(milliseconds * float64(time.Millisecond))
}
