package store

import (
	"context"
	"errors"
	"io"

	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// intake is the input of an import.
type importInput struct {
	*Store
	spool   *spool.Spool
	meters  []*importMeter
	numbers map[meterKey]uint32
	shared  map[reading.Quantity]*reading.Quantity
	values  uint64
}

// offer is what an import has for one meter: its quantities, and the line on
// which each came first.
type importMeter struct {
	meterKey
	quantities []*reading.Quantity
	lines      []int
	places     map[string]uint32
}

func newImportInput(s *Store, sorter *spool.Spool) *importInput {
	return &importInput{Store: s, spool: sorter, numbers: map[meterKey]uint32{}, shared: map[reading.Quantity]*reading.Quantity{}}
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
	key := meterKey{r.Site, r.Meter}
	number, known := in.numbers[key]
	if !known {
		if err := key.check(); err != nil {
			return err
		}
		number = uint32(len(in.meters))
		in.numbers[key], in.meters = number, append(in.meters, &importMeter{meterKey: key, places: map[string]uint32{}})
	}
	o := in.meters[number]
	for _, v := range r.Values {
		place, err := in.place(o, v.Quantity, line)
		if err != nil {
			return err
		}
		if first := o.quantities[place]; first.Unit != v.Quantity.Unit {
			refused.add(problem.Conflict, "line %d: %v, as on line %d", line, unitConflict(key, v.Quantity, first.Unit), o.lines[place])
		}
		in.values++
		item := spool.Item{Meter: number, Quantity: place, Time: r.Time.UnixMilli(), Line: line, Number: v.Number, Serial: r.Serial}
		if err := in.spool.Add(item); err != nil {
			return err
		}
	}
	return nil
}

func (in *importInput) place(o *importMeter, q *reading.Quantity, line int) (uint32, error) {
	if q == nil {
		return 0, problem.Invalidf("a value has no quantity")
	}
	if place, known := o.places[q.Name]; known {
		return place, nil
	}
	shared := in.shared[*q]
	if shared == nil {
		if err := checkQuantity(q); err != nil {
			return 0, err
		}
		shared = new(*q)
		in.shared[*q] = shared
	}
	place := uint32(len(o.quantities))
	o.places[shared.Name], o.quantities, o.lines = place, append(o.quantities, shared), append(o.lines, line)
	return place, nil
}
