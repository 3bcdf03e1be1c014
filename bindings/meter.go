package bindings

import (
	"slices"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// meterMethod gets the name of the meter on which it was called.
type meterMethod func(meter string, c call) goja.Value

func (r *Runtime) meterMethods() members {
	methods := map[string]meterMethod{
		"read":   r.read,
		"info":   r.info,
		"latest": r.latest,

		"settings":  r.settings,
		"configure": r.configure,
		"command":   r.command,

		"exchange": r.correct(reading.Exchange),
		"exclude":  r.correct(reading.Exclusion),

		"readHolding":    r.rawRead(frame.ReadHolding),
		"readInput":      r.rawRead(frame.ReadInput),
		"readCoils":      r.rawRead(frame.ReadCoils),
		"readDiscrete":   r.rawRead(frame.ReadDiscrete),
		"writeRegister":  r.rawWrite(frame.WriteRegister),
		"writeRegisters": r.rawWrite(frame.WriteRegisters),
		"writeCoil":      r.rawWrite(frame.WriteCoil),
		"writeCoils":     r.rawWrite(frame.WriteCoils),

		// In JSON, and so wherever the API takes meters, a meter is its name.
		"toJSON": func(meter string, _ call) goja.Value { return r.VM.ToValue(meter) },
	}
	bound := members{}
	for name, method := range methods {
		bound[name] = func(c call) goja.Value {
			this, ok := c.This.(*goja.Object)
			if !ok || !r.IsMeter(this) {
				r.Throw(problem.Invalidf("%s must be called on a meter, as in m.%[1]s()", name))
			}
			return method(this.Get("name").String(), c)
		}
	}
	return bound
}

// meter declares a meter or, given only a name, returns one that is declared.
func (r *Runtime) meter(c call) goja.Value {
	var m api.Meter
	r.AtMost(c, 2, "meter(name, { bus, unit, model })")
	r.Required("the meter's name", c.Argument(0), &m.Name)
	if len(c.Arguments) == 1 {
		if r.meters[m.Name] == nil {
			r.Throw(problem.Unknown("meter", m.Name, r.meterOrder))
		}
		return r.meters[m.Name]
	}
	r.Required("the meter's options", c.Argument(1), &m.MeterOptions)
	r.refuseUndefined(c.Argument(1), "bus", "unit", "model", "multiplier", "add", "subtract", "until")
	isVirtual := len(m.Add)+len(m.Subtract) > 0
	if m.Bus == "" && !isVirtual {
		m.Bus = r.config.DefaultBus
	}
	return r.AddMeter(m)
}

func (r *Runtime) allMeters(call) goja.Value {
	var list []any
	for _, name := range r.meterOrder {
		list = append(list, r.meters[name])
	}
	return r.VM.NewArray(list...)
}

// AddMeter declares a meter to the host, and returns its object. It throws if that fails.
func (r *Runtime) AddMeter(m api.Meter) *goja.Object {
	m = Ask(r, api.AddMeter, m)
	object := r.meterObject(m)
	if r.meters[m.Name] == nil {
		r.meterOrder = append(r.meterOrder, m.Name)
	}
	r.meters[m.Name] = object
	return object
}

func (r *Runtime) meterObject(m api.Meter) *goja.Object {
	object := r.VM.CreateObject(r.meterPrototype)
	setReadOnly := func(name string, value any) {
		r.Check(object.DefineDataProperty(name, r.Return(value), goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_TRUE))
	}
	setReadOnly("name", m.Name)
	if m.Bus != "" {
		setReadOnly("bus", m.Bus)
		setReadOnly("unit", m.Unit)
	}
	if m.Model != "" {
		setReadOnly("model", m.Model)
	}
	if m.Tags == nil {
		m.Tags = map[string]string{}
	}
	setReadOnly("tags", m.Tags)
	return object
}

// MeterNames lists the meters in the order that they were declared.
func (r *Runtime) MeterNames() []string { return slices.Clone(r.meterOrder) }

// MeterNamed returns a meter's object, or nil if there is no such meter.
func (r *Runtime) MeterNamed(name string) *goja.Object { return r.meters[name] }

// IsMeter reports whether an object is a meter.
func (r *Runtime) IsMeter(object *goja.Object) bool { return object.Prototype() == r.meterPrototype }
