package store

import (
	"context"
	"math"
	"slices"
	"time"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// Query selects readings. Whatever is left empty selects all.
type Query struct {
	Site   string
	Meters []string
	// Quantities has patterns for reading.Match.
	Quantities []string
	// From and To are a half-open range.
	From, To time.Time
}

// Scan visits readings by site, meter and time, with their values in the order
// stored and their times in UTC. Values stored for one time come as one reading,
// unless they name different serial numbers. Visit runs outside any transaction,
// and must copy Values to keep them.
func (s *Store) Scan(ctx context.Context, q Query, visit func(reading.Reading) error) error {
	from, to := ceilMillis(q.From, never), ceilMillis(q.To, math.MaxInt64)
	r := s.borrowReader()
	defer s.readers.Put(r)
	pick := matching(q.Quantities)
	var values []reading.Value
	for _, sr := range s.selectSeries(q) {
		for next := from; next < to; {
			err := cancelled(ctx)
			var rows []codec.Row
			if err == nil {
				rows, next, err = s.read(r, sr, pick, next, to, journalStep)
			}
			for names := (quantityLookup{schema: r.schema}); len(rows) > 0 && err == nil; {
				var one reading.Reading
				one, rows, err = s.join(sr, &names, rows, values[:0])
				if values = one.Values; err == nil && len(values) > 0 {
					err = visit(one)
				}
			}
			if err != nil {
				return err
			}
		}
	}
	return s.checkOpen()
}

func (s *Store) selectSeries(q Query) []*series {
	list := s.seriesOf(q.Site)
	if len(q.Meters) > 0 {
		wanted := map[string]bool{}
		for _, name := range q.Meters {
			wanted[name] = true
		}
		list = slices.DeleteFunc(list, func(sr *series) bool { return !wanted[sr.meter] })
	}
	slices.SortFunc(list, func(a, b *series) int { return a.compare(b.meterKey) })
	return list
}

func matching(patterns []string) quantityPicker {
	if len(patterns) == 0 {
		return nil
	}
	var last *schema
	var picked map[uint32]bool
	return func(sc *schema) codec.Filter {
		if sc != last {
			last, picked = sc, map[uint32]bool{}
			for id, q := range sc.byID {
				picked[id] = reading.Match(patterns, q.Name)
			}
		}
		return func(id uint32) bool { return picked[id] }
	}
}

// join makes one reading of the first rows, and returns the rest.
func (s *Store) join(sr *series, names *quantityLookup, rows []codec.Row, values []reading.Value) (reading.Reading, []codec.Row, error) {
	at := rows[0].Time
	one := reading.Reading{Site: sr.site, Meter: sr.meter, Time: timeOf(at), Values: values}
	for ; len(rows) > 0 && rows[0].Time == at; rows = rows[1:] {
		serial := rows[0].Shape.Serial
		if one.Serial == "" {
			one.Serial = serial
		} else if serial != "" && serial != one.Serial {
			break
		}
		var err error
		if one.Values, err = names.appendValues(one.Values, rows[0]); err != nil {
			return reading.Reading{}, nil, s.explain(err)
		}
	}
	return one, rows, nil
}
