package driver

import (
	"context"
	"encoding/json"

	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/strict"
	"meterhost/store/problem"
)

// declareVariants gives a model the variants that its driver lists, if it lists any.
func declareVariants(m *meter.Model, declared json.RawMessage) error {
	if string(declared) == "null" {
		return nil
	}
	var variants []meter.Facts
	if err := strict.Decode("variants", declared, &variants); err != nil {
		return err
	}
	if len(variants) == 0 {
		return problem.Invalidf("variants is empty").
			WithHint("list the facts of each variant, as identify returns them")
	}
	m.Variants = func(context.Context) ([]meter.Facts, error) { return variants, nil }
	return nil
}

// checkUserTables brings out the mistakes in a user's tables before any meter is read, if
// the tables can be had without one. A user's driver need not declare its variants. They
// are then those of its simulated meter.
func checkUserTables(m *meter.Model) error {
	if m.Variants == nil {
		m.Variants = func(ctx context.Context) ([]meter.Facts, error) { return sim.Variants(ctx, m) }
		if m.Code.Has(meter.StepIdentify) && !m.Code.Has(meter.StepImage) {
			return nil // it may need a real meter, which is no mistake
		}
	}
	_, err := m.Quantities(context.Background())
	return err
}
