package sim

import (
	"context"
	"maps"
	"slices"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/meter"
)

// Options returns what can be chosen for a simulated meter of a model: the
// driver's options, its variants and codings, and the load.
func Options(m *meter.Model) meter.Parameters {
	options := meter.Parameters{
		"load":  {Help: "whether the simulated circuit draws or feeds in", Values: []any{"import", "export"}},
		"watts": {Help: "about the mean power of the simulated circuit", Min: 1, Max: 1_000_000},
	}
	maps.Copy(options, m.Options)
	for name, values := range m.Choices {
		options[name] = meter.Parameter{Help: "a form of the simulated meter", Values: values}
	}
	return options
}

// FactoryBus returns a bus with the settings that a model is delivered with.
func FactoryBus(m *meter.Model) busurl.Spec {
	url := "rtu://port?" + m.Bus
	if m.Bus == "tcp" {
		url = "tcp://meter"
	}
	spec, _ := busurl.Parse(url) // a driver is checked when it is loaded
	return spec
}

// Sample returns a simulated meter of a model on its factory bus, which shows
// the model's table with no real meter at hand.
func Sample(ctx context.Context, model *meter.Model, options map[string]any) (*Meter, error) {
	return New(ctx, Config{Model: model, Unit: 1, Spec: FactoryBus(model), Options: options, Clock: clock.System()})
}

// Variants returns the facts that a model's driver finds in each form of its simulated
// meter: the default, and then each other value of each choice in turn.
func Variants(ctx context.Context, model *meter.Model) ([]meter.Facts, error) {
	forms := []map[string]any{nil}
	for _, name := range slices.Sorted(maps.Keys(model.Choices)) {
		for _, value := range model.Choices[name][1:] {
			forms = append(forms, map[string]any{name: value})
		}
	}
	var variants []meter.Facts
	for _, form := range forms {
		m, err := Sample(ctx, model, form)
		if err != nil {
			return nil, err
		}
		variants = append(variants, m.facts)
	}
	return variants, nil
}
