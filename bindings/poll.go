package bindings

import (
	"github.com/dop251/goja"

	"meterhost/engine/api"
)

// poll only declares. The host runs the poll, so no script can delay it.
func (r *Runtime) poll(c call) goja.Value {
	var poll api.Poll
	var options struct {
		Quantities any `json:"quantities"` // one, or a list
	}
	r.AtMost(c, 3, "poll(cron, [meters], { quantities })")
	r.Required("the cron line", c.Argument(0), &poll.Cron)
	poll.Meters = r.nameList("meters", c.Argument(1))
	r.Optional("the poll's options", c.Argument(2), &options)
	poll.Quantities = r.QuantityList(r.Return(options.Quantities))
	Ask(r, api.AddPoll, poll)
	return goja.Undefined()
}
