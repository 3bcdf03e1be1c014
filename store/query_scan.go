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
	from := ceilMillis(q.From, never)
	to := ceilMillis(q.To, math.MaxInt64)
	r := s.borrowReader()
	defer s.readers.Put(r)
	pick := matching(q.Quantities)
	var values []reading.Value // reused from one reading to the next
	visitRows := func(sr *series, rows []codec.Row) error {
		lookup := quantityLookup{schema: r.schema}
		for len(rows) > 0 {
			one, rest, err := s.join(sr, &lookup, rows, values[:0])
			if err != nil {
				return err
			}
			rows = rest
			values = one.Values
			if len(values) == 0 { // it has none of the quantities
				continue
			}
			if err := visit(one); err != nil {
				return err
			}
		}
		return nil
	}
	for _, sr := range s.selectSeries(q) {
		for at := from; at < to; {
			if err := cancelled(ctx); err != nil {
				return err
			}
			rows, next, err := s.read(r, sr, pick, at, to, journalStep)
			if err != nil {
				return err
			}
			if err := visitRows(sr, rows); err != nil {
				return err
			}
			at = next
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

// matching picks the quantities whose names match a pattern. It matches once for each
// run of meters that share a schema.
func matching(patterns []string) quantityPicker {
	if len(patterns) == 0 {
		return nil
	}
	var last *schema
	var picked map[uint32]bool
	return func(sc *schema) codec.Filter {
		if sc != last {
			last = sc
			picked = map[uint32]bool{}
			for id, q := range sc.byID {
				picked[id] = reading.Match(patterns, q.Name)
			}
		}
		return func(id uint32) bool { return picked[id] }
	}
}

// join makes one reading of the first rows: those of one time whose serial numbers
// agree. It appends the reading's values to values, and returns the other rows.
func (s *Store) join(
	sr *series, lookup *quantityLookup, rows []codec.Row, values []reading.Value,
) (one reading.Reading, rest []codec.Row, err error) {
	at := rows[0].Time
	one = reading.Reading{Site: sr.site, Meter: sr.meter, Time: timeOf(at), Values: values}
	for len(rows) > 0 && rows[0].Time == at {
		serial := rows[0].Shape.Serial
		if one.Serial == "" {
			one.Serial = serial
		} else if serial != "" && serial != one.Serial {
			break
		}
		one.Values, err = lookup.appendValues(one.Values, rows[0])
		if err != nil {
			return reading.Reading{}, nil, s.explain(err)
		}
		rows = rows[1:]
	}
	return one, rows, nil
}
