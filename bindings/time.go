package bindings

import (
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/period"
)

// now is the host's time in a rehearsal, and the real time otherwise.
func (r *Runtime) now() time.Time {
	if r.config.Program.Virtual {
		return Ask(r, api.Now, api.None{})
	}
	return time.Now()
}

// sleep waits in the host, whose clock may be a rehearsal's.
func (r *Runtime) sleep(c call) goja.Value {
	Ask(r, api.Sleep, r.Duration("the time to sleep", c.Argument(0)))
	return goja.Undefined()
}

// period is period(spec, at?, options?), where the options may stand in place of at.
func (r *Runtime) period(c call) goja.Value {
	var spec, at string
	var options struct {
		StartDay int `json:"startDay"`
	}
	r.AtMost(c, 3, "period(spec, at, { startDay })")
	r.Required("the period", c.Argument(0), &spec)
	if second, isOptions := js.PlainObject(c.Argument(1)); isOptions && len(c.Arguments) == 2 {
		r.Optional("the options", second, &options)
	} else {
		r.Optional("at", c.Argument(1), &at)
		r.Optional("the options", c.Argument(2), &options)
	}
	seenFrom := r.now()
	if at != "" {
		seenFrom = r.parseTime(at)
	}
	p, err := period.Parse(spec, seenFrom, r.zone, options.StartDay)
	r.Check(err)
	object := r.ordered("label", p.Label, "start", r.Date(p.Start), "end", r.Date(p.End))
	if options.StartDay > 1 {
		r.set(object, "startDay", options.StartDay) // a query that cuts the period into months needs it
	}
	return object
}

func (r *Runtime) parseTime(text string) time.Time {
	t, err := period.ParseTime(text, r.zone)
	r.Check(err)
	return t
}
