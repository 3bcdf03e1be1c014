package store

import (
	"context"
	"errors"
	"io"

	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// importInput is the input of an import, checked and sorted. In the spool a meter is
// an index into meters, and a quantity an index into that meter's quantities.
type importInput struct {
	*Store
	spool      *spool.Spool
	meters     []*importMeter
	meterIndex map[meterKey]uint32
	// quantities has one copy of each quantity, for all meters.
	quantities map[reading.Quantity]*reading.Quantity
	// values counts the values in the spool.
	values uint64
}

// importMeter is what an import has for one meter: its quantities, and the line on
// which each came first.
type importMeter struct {
	meterKey
	quantities []*reading.Quantity
	lines      []int
	// byName has indexes into both.
	byName map[string]uint32
}

func newImportInput(s *Store, sorter *spool.Spool) *importInput {
	return &importInput{
		Store:      s,
		spool:      sorter,
		meterIndex: map[meterKey]uint32{},
		quantities: map[reading.Quantity]*reading.Quantity{},
	}
}

func (in *importInput) fill(ctx context.Context, next func() (reading.Reading, int, error)) error {
	var refused refusals
	for {
		if err := cancelled(ctx); err != nil {
			return err
		}
		r, line, err := next()
		if errors.Is(err, io.EOF) {
			return refused.err(nothingImported)
		}
		if err != nil {
			return err
		}
		if len(r.Values) == 0 {
			continue
		}
		if err := in.add(&r, line, &refused); err != nil {
			if _, ok := errors.AsType[*problem.Error](err); ok {
				return problem.New(problem.CodeOf(err), "line %d: %w", line, err)
			}
			return in.explain(err)
		}
	}
}

func (in *importInput) add(r *reading.Reading, line int, refused *refusals) error {
	if err := checkReading(r); err != nil {
		return err
	}
	meter, err := in.indexOfMeter(meterKey{r.Site, r.Meter})
	if err != nil {
		return err
	}
	m := in.meters[meter]
	for _, v := range r.Values {
		quantity, err := in.indexOfQuantity(m, v.Quantity, line)
		if err != nil {
			return err
		}
		if first := m.quantities[quantity]; first.Unit != v.Quantity.Unit {
			conflict := unitConflict(m.meterKey, v.Quantity, first.Unit)
			refused.add(problem.Conflict, "line %d: %v, as on line %d", line, conflict, m.lines[quantity])
		}
		in.values++
		err = in.spool.Add(spool.Item{
			Meter:    meter,
			Quantity: quantity,
			Time:     r.Time.UnixMilli(),
			Line:     line,
			Number:   v.Number,
			Serial:   r.Serial,
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// indexOfMeter checks and adds a meter that is new.
func (in *importInput) indexOfMeter(key meterKey) (uint32, error) {
	if index, known := in.meterIndex[key]; known {
		return index, nil
	}
	if err := key.check(); err != nil {
		return 0, err
	}
	index := uint32(len(in.meters))
	in.meterIndex[key] = index
	in.meters = append(in.meters, &importMeter{meterKey: key, byName: map[string]uint32{}})
	return index, nil
}

// indexOfQuantity checks and adds a quantity that is new to a meter.
func (in *importInput) indexOfQuantity(m *importMeter, q *reading.Quantity, line int) (uint32, error) {
	if q == nil {
		return 0, problem.Invalidf("a value has no quantity")
	}
	if index, known := m.byName[q.Name]; known {
		return index, nil
	}
	shared := in.quantities[*q]
	if shared == nil {
		if err := checkQuantity(q); err != nil {
			return 0, err
		}
		shared = new(*q)
		in.quantities[*q] = shared
	}
	index := uint32(len(m.quantities))
	m.byName[shared.Name] = index
	m.quantities = append(m.quantities, shared)
	m.lines = append(m.lines, line)
	return index, nil
}
