package bindings

import (
	"cmp"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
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

// record returns how many readings it has stored. It skips those that have no values.
func (r *Runtime) record(c call) goja.Value {
	r.AtMost(c, 3, recordUsage)
	var readings []reading.Reading
	add := func(one reading.Reading) {
		if len(one.Values) > 0 {
			readings = append(readings, one)
		}
	}
	switch first := c.Argument(0); {
	case len(c.Arguments) > 1:
		var meter string
		var options recordOptions
		r.Required("the meter's name", first, &meter)
		r.Optional("the options", c.Argument(2), &options)
		add(r.readingOfValues(meter, c.Argument(1), options))
	case js.IsArray(first):
		r.VM.ForOf(first, func(item goja.Value) bool {
			add(r.readingOfObject(item))
			return true
		})
	default:
		add(r.readingOfObject(first))
	}
	if len(readings) > 0 {
		Ask(r, api.Record, api.Recording{Readings: readings})
	}
	return r.VM.ToValue(len(readings))
}

// readingOfObject is the inverse of readingObject.
func (r *Runtime) readingOfObject(value goja.Value) reading.Reading {
	if !IsReading(value) {
		r.Throw(problem.Invalidf("%s is not a reading", r.inspect(value, 1)).WithHint("write %s", recordUsage))
	}
	object := value.(*goja.Object)
	var meter string
	var options recordOptions
	r.Required("meter", object.Get("meter"), &meter)
	r.Required("time", object.Get("time"), &options.Time)
	r.Optional("units", object.Get("units"), &options.Units)
	r.Optional("serial", object.Get("serial"), &options.Serial)
	return r.readingOfValues(meter, object.Get("values"), options)
}

// readingOfValues takes null and undefined for a value that is absent.
func (r *Runtime) readingOfValues(meter string, values goja.Value, options recordOptions) reading.Reading {
	r.Check(reading.CheckName("meter", meter))
	object, ok := values.(*goja.Object)
	if !ok || js.IsArray(values) {
		r.Throw(problem.Invalidf("the values must be an object, such as { energy_import: 12.5 }"))
	}
	result := reading.Reading{Meter: meter, Serial: options.Serial}
	if options.Time != "" {
		result.Time = r.parseTime(options.Time)
	}
	for _, name := range object.Keys() {
		value := object.Get(name)
		if !js.Given(value) {
			continue
		}
		text, ok := r.numberText(object, name, value)
		if !ok {
			r.Throw(problem.Invalidf("%s must be a number, not %s", name, r.inspect(value, 1)))
		}
		number, err := reading.ParseDecimal(text)
		r.Check(err)
		quantity, shift := r.quantity(name, options)
		result.Values = append(result.Values, reading.Value{Quantity: quantity, Number: number.Shift(shift)})
	}
	return result
}

// quantity returns what a name stands for, and the power of ten that takes its
// value to that quantity's unit.
func (r *Runtime) quantity(name string, options recordOptions) (quantity *reading.Quantity, shift int) {
	kind := options.Kinds[name]
	if kind != "" && kind != reading.Counter && kind != reading.Gauge {
		r.Throw(problem.Unknown("kind", string(kind), []string{"counter", "gauge"}))
	}
	quantity, known := reading.Lookup(name)
	if !known && kind == "" {
		quantity, known = r.seenQuantities[name]
	}
	if !known {
		return r.ownQuantity(name, options), 0
	}
	if kind != "" && kind != quantity.Kind {
		r.Throw(problem.Invalidf("%s is a %s", name, quantity.Kind))
	}
	unit, hasUnit := options.Units[name]
	if !hasUnit {
		return quantity, 0
	}
	shift, err := reading.UnitShift(unit, quantity.Unit)
	r.Check(err)
	return quantity, shift
}

// ownQuantity describes a quantity outside the vocabulary. Unless the script states
// its unit or kind, a name that is close to a known one is taken for a misspelling.
func (r *Runtime) ownQuantity(name string, options recordOptions) *reading.Quantity {
	r.Check(reading.CheckQuantityName(name))
	unit, hasUnit := options.Units[name]
	kind := options.Kinds[name]
	isDescribed := hasUnit || kind != ""
	if !isDescribed && !r.ownQuantities[name] {
		if nearest, near := problem.Nearest(name, reading.Names()); near {
			r.Throw(problem.Invalidf("unknown quantity %q", name).
				WithHint("did you mean %q? For one of your own, state its unit in { units }", nearest))
		}
		r.ownQuantities[name] = true // the search is too slow to repeat for every reading
	}
	return &reading.Quantity{Name: name, Unit: unit, Kind: cmp.Or(kind, reading.KindOf(unit))}
}
