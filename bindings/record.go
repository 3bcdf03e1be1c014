package bindings

import (
	"cmp"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

type recordOptions struct {
	Units  map[string]string       `json:"units"`
	Kinds  map[string]reading.Kind `json:"kinds"`
	Time   string                  `json:"time"`
	Serial string                  `json:"serial"`
}

const recordUsage = "record(reading), record([readings]) or record(name, values, { units, time })"

// record returns how many readings it has stored.
func (r *Runtime) record(c call) goja.Value {
	var recording api.Recording
	r.AtMost(c, 3, recordUsage)
	switch first := c.Argument(0); {
	case len(c.Arguments) > 1:
		var name string
		var options recordOptions
		r.Required("the meter's name", first, &name)
		r.Optional("the options", c.Argument(2), &options)
		recording.Readings = r.toReading(recording.Readings, name, c.Argument(1), options)
	case js.IsArray(first):
		r.VM.ForOf(first, func(item goja.Value) bool {
			recording.Readings = r.fromReading(recording.Readings, item)
			return true
		})
	default:
		recording.Readings = r.fromReading(nil, first)
	}
	if len(recording.Readings) > 0 {
		Ask(r, api.Record, recording)
	}
	return r.VM.ToValue(len(recording.Readings))
}

// IsReading reports whether a value has the form of what m.read() returns.
func IsReading(value goja.Value) bool {
	object, ok := value.(*goja.Object)
	if !ok || !js.Given(object.Get("meter")) || !js.Given(object.Get("time")) {
		return false
	}
	_, ok = object.Get("values").(*goja.Object)
	return ok && !js.IsArray(object.Get("values"))
}

func (r *Runtime) fromReading(list []reading.Reading, value goja.Value) []reading.Reading {
	if !IsReading(value) {
		r.Check(problem.Invalidf("%s is not a reading", r.inspect(value, 1)).WithHint("write %s", recordUsage))
	}
	object := value.(*goja.Object)
	var name string
	var options recordOptions
	r.Required("meter", object.Get("meter"), &name)
	r.Required("time", object.Get("time"), &options.Time)
	r.Optional("units", object.Get("units"), &options.Units)
	r.Optional("serial", object.Get("serial"), &options.Serial)
	return r.toReading(list, name, object.Get("values"), options)
}

// toReading appends a reading, unless it has no values. Null and undefined stand
// for a value that is absent.
func (r *Runtime) toReading(list []reading.Reading, name string, values goja.Value, o recordOptions) []reading.Reading {
	result := reading.Reading{Meter: name, Serial: o.Serial}
	r.Check(reading.CheckName("meter", name))
	object, ok := values.(*goja.Object)
	if !ok || js.IsArray(values) {
		r.Check(problem.Invalidf("the values must be an object, such as { energy_import: 12.5 }"))
	}
	if o.Time != "" {
		result.Time = r.parseTime(o.Time)
	}
	for _, key := range object.Keys() {
		value := object.Get(key)
		if !js.Given(value) {
			continue
		}
		text, ok := r.number(object, key, value)
		if !ok {
			r.Check(problem.Invalidf("%s must be a number, not %s", key, r.inspect(value, 1)))
		}
		number, err := reading.ParseDecimal(text)
		r.Check(err)
		q, shift := r.quantity(key, o)
		result.Values = append(result.Values, reading.Value{Quantity: q, Number: number.Shift(shift)})
	}
	if result.Values == nil {
		return list
	}
	return append(list, result)
}

func (r *Runtime) parseTime(text string) time.Time {
	t, err := period.ParseTime(text, r.zone)
	r.Check(err)
	return t
}

// quantity returns what a name stands for, and the power of ten that takes its
// value to that unit.
func (r *Runtime) quantity(name string, o recordOptions) (*reading.Quantity, int) {
	unit, hasUnit := o.Units[name]
	q, known := reading.Lookup(name)
	if !known && o.Kinds[name] == "" {
		q, known = r.quantities[name]
	}
	switch kind := o.Kinds[name]; {
	case kind != "" && kind != reading.Counter && kind != reading.Gauge:
		r.Check(problem.Unknown("kind", string(kind), []string{"counter", "gauge"}))
	case known && kind != "" && kind != q.Kind:
		r.Check(problem.Invalidf("%s is a %s", name, q.Kind))
	case known && hasUnit:
		shift, err := reading.UnitShift(unit, q.Unit)
		r.Check(err)
		return q, shift
	case known:
		return q, 0
	}
	r.Check(reading.CheckQuantityName(name))
	if !hasUnit && o.Kinds[name] == "" && !r.ownNames[name] {
		if nearest, near := problem.Nearest(name, reading.Names()); near {
			r.Check(problem.Invalidf("unknown quantity %q", name).WithHint("did you mean %q? For one of your own, state its unit in { units }", nearest))
		}
		r.ownNames[name] = true
	}
	return &reading.Quantity{Name: name, Unit: unit, Kind: cmp.Or(o.Kinds[name], reading.KindOf(unit))}, 0
}
