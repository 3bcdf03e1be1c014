package bindings

import (
	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func (r *Runtime) settings(meter string, _ call) goja.Value {
	return r.Return(Ask(r, api.Settings, meter))
}

func (r *Runtime) configure(meter string, c call) goja.Value {
	r.AtMost(c, 2, "m.configure({ address: 5 }, { dryRun })")
	request := r.writeRequest(meter, c.Argument(0), c.Argument(1))
	if len(request.Values) == 0 {
		r.Throw(problem.Invalidf("there is nothing to configure").WithHint("m.settings() shows the settings"))
	}
	return r.Return(Ask(r, api.Configure, request))
}

func (r *Runtime) command(meter string, c call) goja.Value {
	r.AtMost(c, 3, "m.command(name, { ...arguments, confirm })")
	request := r.writeRequest(meter, c.Argument(1), c.Argument(2))
	r.Required("the command's name", c.Argument(0), &request.Command)
	return r.Return(Ask(r, api.Command, request))
}

type writeOptions struct {
	Confirm bool `json:"confirm"`
	DryRun  bool `json:"dryRun"`
}

// writeRequest takes confirm and dryRun from the options or, failing that, from among the values.
func (r *Runtime) writeRequest(meter string, values, options goja.Value) api.WriteRequest {
	request := api.WriteRequest{Meter: meter}
	r.Optional("the values", values, &request.Values)
	amongValues := map[string]any{}
	for _, name := range []string{"confirm", "dryRun"} {
		amongValues[name] = request.Values[name]
		delete(request.Values, name)
	}
	var chosen writeOptions
	r.Optional("the options", r.Return(amongValues), &chosen)
	r.Optional("the options", options, &chosen)
	request.Confirm = chosen.Confirm
	request.DryRun = chosen.DryRun
	return request
}
