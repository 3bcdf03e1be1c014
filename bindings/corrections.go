package bindings

import (
	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/reading"
)

// correct returns m.exchange or m.exclude, which give the correction's number.
func (r *Runtime) correct(kind reading.CorrectionKind) meterMethod {
	return func(meter string, c call) goja.Value {
		correction := api.Correction{Kind: kind, Site: r.site, Meter: meter}
		r.Required("the options", c.Argument(0), &correction.CorrectionOptions)
		stored := Ask(r, api.Correct, correction)
		for _, warning := range stored.Warnings {
			Ask(r, api.Log, api.LogLine{Level: "warn", Text: warning})
		}
		return r.VM.ToValue(stored.ID)
	}
}
