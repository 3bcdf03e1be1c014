package bindings

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (r *Runtime) meterMethods() members {
	methods := map[string]func(string, call) goja.Value{
		"read": r.read, "latest": r.latest, "configure": r.configure, "command": r.command,
		"info":     func(name string, _ call) goja.Value { return r.Return(Ask(r, api.Info, name)) },
		"settings": func(name string, _ call) goja.Value { return r.Return(Ask(r, api.Settings, name)) },
		"exchange": r.correct(reading.Exchange), "exclude": r.correct(reading.Exclusion),

		"readHolding": r.rawRead(frame.ReadHolding), "readInput": r.rawRead(frame.ReadInput),
		"readCoils": r.rawRead(frame.ReadCoils), "readDiscrete": r.rawRead(frame.ReadDiscrete),
		"writeRegister": r.rawWrite(frame.WriteRegister), "writeRegisters": r.rawWrite(frame.WriteRegisters),
		"writeCoil": r.rawWrite(frame.WriteCoil), "writeCoils": r.rawWrite(frame.WriteCoils),

		// In JSON, and so wherever the API takes meters, a meter is its name.
		"toJSON": func(name string, _ call) goja.Value { return r.VM.ToValue(name) },
	}
	bound := members{}
	for key, method := range methods {
		bound[key] = func(c call) goja.Value {
			this, ok := c.This.(*goja.Object)
			if !ok || this.Prototype() != r.meterPrototype {
				r.Check(problem.Invalidf("%s must be called on a meter, as in m.%[1]s()", key))
			}
			return method(this.Get("name").String(), c)
		}
	}
	return bound
}

func (r *Runtime) read(name string, c call) goja.Value {
	r.AtMost(c, 1, `m.read(["power", "voltage_*"])`)
	result := Ask(r, api.Read, api.ReadRequest{Meters: []string{name}, Quantities: r.QuantityList(c.Argument(0))})[0]
	if result.Error != nil {
		r.Check(fmt.Errorf("%s: %w", name, result.Error))
	}
	return r.reading(result)
}

func (r *Runtime) readAll(c call) goja.Value {
	r.AtMost(c, 2, "readAll([meters], [quantities])")
	if !js.Given(c.Argument(0)) {
		r.Check(problem.Invalidf("readAll needs meters").WithHint("for all of them write readAll(meters())"))
	}
	var list []any
	for _, result := range Ask(r, api.Read, api.ReadRequest{Meters: r.names("meters", c.Argument(0)), Quantities: r.QuantityList(c.Argument(1))}) {
		list = append(list, r.reading(result))
	}
	return r.VM.NewArray(list...)
}

func (r *Runtime) latest(name string, _ call) goja.Value {
	stored := Ask(r, api.Latest, name)
	if stored == nil {
		return goja.Null()
	}
	return r.reading(api.Reading{Reading: *stored})
}

func (r *Runtime) reading(result api.Reading) *goja.Object {
	values, units, errs := r.VM.NewObject(), r.VM.NewObject(), r.VM.NewObject()
	for _, v := range result.Values {
		r.quantities[v.Quantity.Name] = v.Quantity
		r.setNumber(values, v.Quantity.Name, v.Number.String())
		r.Check(units.Set(v.Quantity.Name, v.Quantity.Unit))
	}
	for _, name := range slices.Sorted(maps.Keys(result.Errors)) {
		r.Check(errs.Set(name, result.Errors[name].Error()))
	}
	object := r.ordered("site", result.Site, "meter", result.Meter, "time", r.Date(result.Time), "serial", result.Serial, "values", values, "units", units, "errors", errs)
	if result.Error != nil {
		failure := js.NewError(r.VM, result.Error)
		r.Check(failure.DefineDataProperty("message", failure.Get("message"), goja.FLAG_TRUE, goja.FLAG_TRUE, goja.FLAG_TRUE))
		r.Check(object.Set("error", failure))
	}
	return object
}

type writeOptions struct {
	Confirm bool `json:"confirm"`
	DryRun  bool `json:"dryRun"`
}

// writeRequest takes confirm and dryRun from the options, or from among the values.
func (r *Runtime) writeRequest(name string, values, options goja.Value) api.WriteRequest {
	request := api.WriteRequest{Meter: name}
	var o writeOptions
	r.Optional("the values", values, &request.Values)
	r.Optional("the options", r.Return(map[string]any{"confirm": request.Values["confirm"], "dryRun": request.Values["dryRun"]}), &o)
	r.Optional("the options", options, &o)
	delete(request.Values, "confirm")
	delete(request.Values, "dryRun")
	request.Confirm, request.DryRun = o.Confirm, o.DryRun
	return request
}

func (r *Runtime) configure(name string, c call) goja.Value {
	r.AtMost(c, 2, "m.configure({ address: 5 }, { dryRun })")
	request := r.writeRequest(name, c.Argument(0), c.Argument(1))
	if len(request.Values) == 0 {
		r.Check(problem.Invalidf("there is nothing to configure").WithHint("m.settings() shows the settings"))
	}
	return r.Return(Ask(r, api.Configure, request))
}

func (r *Runtime) command(name string, c call) goja.Value {
	r.AtMost(c, 3, "m.command(name, { ...arguments, confirm })")
	request := r.writeRequest(name, c.Argument(1), c.Argument(2))
	r.Required("the command's name", c.Argument(0), &request.Command)
	return r.Return(Ask(r, api.Command, request))
}

func (r *Runtime) rawRead(function frame.Function) func(string, call) goja.Value {
	return func(name string, c call) goja.Value {
		request := api.RawRequest{Meter: name, RawRequest: protocol.RawRequest{Function: uint8(function), Count: 1}}
		r.AtMost(c, 2, "the address and the count")
		r.Required("the address", c.Argument(0), &request.Address)
		r.Optional("the count", c.Argument(1), &request.Count)
		data := Ask(r, api.Raw, request)
		if function.Bits() {
			return r.Return(frame.Bits(data, int(request.Count)))
		}
		return r.Return(frame.Words(data))
	}
}

func (r *Runtime) rawWrite(function frame.Function) func(string, call) goja.Value {
	return func(name string, c call) goja.Value {
		request := api.RawRequest{Meter: name, RawRequest: protocol.RawRequest{Function: uint8(function)}}
		var options struct {
			Confirm bool `json:"confirm"`
		}
		r.AtMost(c, 3, "the address, the value and { confirm }")
		r.Required("the address", c.Argument(0), &request.Address)
		r.Optional("the options", c.Argument(2), &options)
		words, bits := make([]uint16, 1), make([]bool, 1)
		into := map[frame.Function]any{frame.WriteRegister: &words[0], frame.WriteRegisters: &words, frame.WriteCoil: &bits[0], frame.WriteCoils: &bits}
		r.Required("the value", c.Argument(1), into[function])
		count := len(words)
		if request.Data = frame.PackWords(words); function.Bits() {
			request.Data, count = frame.PackBits(bits), len(bits)
		}
		request.Count, request.Confirm = uint16(min(count, math.MaxUint16)), options.Confirm
		Ask(r, api.Raw, request)
		return goja.Undefined()
	}
}

func (r *Runtime) correct(kind reading.CorrectionKind) func(string, call) goja.Value {
	return func(name string, c call) goja.Value {
		correction := api.Correction{Kind: kind, Site: r.site, Meter: name}
		r.Required("the options", c.Argument(0), &correction.CorrectionOptions)
		return r.VM.ToValue(Ask(r, api.Correct, correction).ID)
	}
}
