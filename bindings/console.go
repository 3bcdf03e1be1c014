package bindings

import (
	"strings"

	"github.com/dop251/goja"

	"meterhost/engine/api"
)

// maxLogLine is the most bytes of a line that are kept.
const maxLogLine = 1 << 20

func (r *Runtime) consoleMethods() members {
	methods := members{}
	for _, level := range []string{"log", "debug", "info", "warn", "error"} {
		methods[level] = func(c call) goja.Value {
			r.log(api.LogLine{Level: level, Job: r.job, Text: r.logText(c.Arguments)})
			return goja.Undefined()
		}
	}
	return methods
}

func (r *Runtime) log(line api.LogLine) {
	if r.config.Print != nil {
		r.config.Print(line)
		return
	}
	Ask(r, api.Log, line)
}

func (r *Runtime) logText(arguments []goja.Value) string {
	words := make([]string, len(arguments))
	for i, argument := range arguments {
		if goja.IsString(argument) {
			words[i] = argument.String()
		} else {
			words[i] = r.inspect(argument, lineDepth)
		}
	}
	// Secrets are hidden first, since one that is cut in two would not be found.
	text := r.secrets.hide(strings.Join(words, " "))
	if len(text) > maxLogLine {
		return strings.ToValidUTF8(text[:maxLogLine], "") + "…"
	}
	return text
}
