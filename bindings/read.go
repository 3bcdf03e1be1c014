package bindings

import (
	"fmt"
	"maps"
	"slices"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/problem"
)

func (r *Runtime) read(meter string, c call) goja.Value {
	r.AtMost(c, 1, `m.read(["power", "voltage_*"])`)
	request := api.ReadRequest{Meters: []string{meter}, Quantities: r.QuantityList(c.Argument(0))}
	result := Ask(r, api.Read, request)[0]
	if result.Error != nil {
		r.Throw(fmt.Errorf("%s: %w", meter, result.Error))
	}
	return r.readingObject(result)
}

// readAll throws nothing for a meter that fails. Its reading has the error.
func (r *Runtime) readAll(c call) goja.Value {
	r.AtMost(c, 2, "readAll([meters], [quantities])")
	if !js.Given(c.Argument(0)) {
		r.Throw(problem.Invalidf("readAll needs meters").WithHint("for all of them write readAll(meters())"))
	}
	request := api.ReadRequest{
		Meters:     r.nameList("meters", c.Argument(0)),
		Quantities: r.QuantityList(c.Argument(1)),
	}
	var list []any
	for _, result := range Ask(r, api.Read, request) {
		list = append(list, r.readingObject(result))
	}
	return r.VM.NewArray(list...)
}

func (r *Runtime) info(meter string, _ call) goja.Value {
	return r.Return(Ask(r, api.Info, meter))
}

func (r *Runtime) readingObject(result api.Reading) *goja.Object {
	values := r.VM.NewObject()
	units := r.VM.NewObject()
	for _, v := range result.Values {
		r.seenQuantities[v.Quantity.Name] = v.Quantity
		r.setNumber(values, v.Quantity.Name, v.Number.String())
		r.set(units, v.Quantity.Name, v.Quantity.Unit)
	}
	errs := r.VM.NewObject()
	for _, quantity := range slices.Sorted(maps.Keys(result.Errors)) {
		r.set(errs, quantity, result.Errors[quantity].Error())
	}
	object := r.ordered(
		"site", result.Site,
		"meter", result.Meter,
		"time", r.Date(result.Time),
		"serial", result.Serial,
		"values", values,
		"units", units,
		"errors", errs,
	)
	if result.Error != nil {
		failure := js.NewError(r.VM, result.Error)
		r.setOwn(failure, "message", failure.Get("message")) // JSON leaves an Error's message out otherwise
		r.set(object, "error", failure)
	}
	return object
}

// IsReading reports whether a value has the form of what m.read() returns.
func IsReading(value goja.Value) bool {
	object, ok := value.(*goja.Object)
	if !ok || !js.Given(object.Get("meter")) || !js.Given(object.Get("time")) {
		return false
	}
	values, ok := object.Get("values").(*goja.Object)
	return ok && !js.IsArray(values)
}
