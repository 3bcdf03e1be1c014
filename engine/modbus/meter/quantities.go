package meter

import (
	"context"
	"slices"

	"meterhost/store/reading"
)

// Quantities lists all that any variant of the model gives, in the order in which the
// variants' tables first have them. It is worked out once, and so is its error.
func (m *Model) Quantities(ctx context.Context) ([]*reading.Quantity, error) {
	m.quantitiesOnce.Do(func() {
		// The result is kept, so it must not depend on the first caller's patience.
		m.quantities, m.quantitiesErr = m.findQuantities(context.WithoutCancel(ctx))
	})
	return slices.Clone(m.quantities), m.quantitiesErr
}

func (m *Model) findQuantities(ctx context.Context) ([]*reading.Quantity, error) {
	variants, err := m.variants(ctx)
	if err != nil {
		return nil, err
	}
	var all []*reading.Quantity
	seen := map[string]bool{}
	for _, facts := range variants {
		table, err := m.Table(ctx, facts)
		if err != nil {
			return nil, err
		}
		for _, q := range table.Quantities() {
			if !seen[q.Name] {
				seen[q.Name] = true
				all = append(all, q)
			}
		}
	}
	return all, nil
}

func (m *Model) variants(ctx context.Context) ([]Facts, error) {
	if m.Variants == nil {
		return []Facts{Facts(noFacts)}, nil
	}
	return m.Variants(ctx)
}
