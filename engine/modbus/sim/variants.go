package sim

import (
	"context"
	"maps"
	"slices"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/meter"
	"meterhost/store/reading"
)

// Sample returns a simulated meter of a model on its factory bus, which shows
// the model's table with no real meter at hand.
func Sample(ctx context.Context, model *meter.Model, options map[string]any) (*Meter, error) {
	return New(ctx, Config{Model: model, Unit: 1, Spec: FactoryBus(model), Options: options, Clock: clock.System()})
}

// Quantities lists all that any variant of a model gives.
func Quantities(ctx context.Context, model *meter.Model) ([]*reading.Quantity, error) {
	forms := []map[string]any{nil}
	for _, name := range slices.Sorted(maps.Keys(model.Choices)) {
		for _, value := range model.Choices[name][1:] {
			forms = append(forms, map[string]any{name: value})
		}
	}
	var all []*reading.Quantity
	seen := map[string]bool{}
	for _, form := range forms {
		m, err := Sample(ctx, model, form)
		if err != nil {
			return nil, err
		}
		for _, q := range m.table.Quantities() {
			if !seen[q.Name] {
				all, seen[q.Name] = append(all, q), true
			}
		}
	}
	return all, nil
}
