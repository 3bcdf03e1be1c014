package store

import (
	"cmp"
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

// journalStep is how many rows of the journal a query decodes at once.
const journalStep = 256

// Scan visits readings by site, meter and time, with their values in the order
// stored and their times in UTC. Values stored for one time come as one reading,
// unless they name different serial numbers. Visit runs outside any transaction,
// and must copy Values to keep them.
func (s *Store) Scan(ctx context.Context, q Query, visit func(reading.Reading) error) error {
	from, to := bound(q.From, never), bound(q.To, math.MaxInt64)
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
			for names := (namer{schema: r.schema}); len(rows) > 0 && err == nil; {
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

// bound rounds up to the millisecond, which keeps a half-open range's meaning.
func bound(t time.Time, open int64) int64 {
	if t.IsZero() {
		return open
	}
	return t.Add(time.Millisecond - 1).UnixMilli()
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

func (k meterKey) compare(other meterKey) int {
	return cmp.Or(cmp.Compare(k.site, other.site), cmp.Compare(k.meter, other.meter))
}

func matching(patterns []string) picker {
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
func (s *Store) join(sr *series, names *namer, rows []codec.Row, values []reading.Value) (reading.Reading, []codec.Row, error) {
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

// Latest returns the reading of a meter that Scan would give last.
func (s *Store) Latest(site, meter string) (latest reading.Reading, found bool, err error) {
	sr := s.lookup(site, meter)
	if sr == nil {
		return latest, false, s.checkOpen()
	}
	r := s.borrowReader()
	defer s.readers.Put(r)
	// Retention may have left nothing at the newest time.
	for at := s.current(sr).newest; at != never && err == nil; {
		var rows []codec.Row
		if rows, _, err = s.read(r, sr, nil, at, at+1, journalStep); err == nil && len(rows) == 0 {
			at, err = s.timeBefore(r, sr, at)
			continue
		}
		for names := (namer{schema: r.schema}); len(rows) > 0; {
			latest, rows, err = s.join(sr, &names, rows, nil)
		}
		return latest, err == nil, err
	}
	return latest, false, err
}

// serialReach is about how many of a meter's newest rows LastSerial looks at.
const serialReach = 100_000

// LastSerial returns the serial number of a meter's newest reading that has one. Imported
// and computed readings often have none.
func (s *Store) LastSerial(site, meter string) (serial string, err error) {
	sr := s.lookup(site, meter)
	if sr == nil {
		return "", s.checkOpen()
	}
	r := s.borrowReader()
	defer s.readers.Put(r)
	to := int64(math.MaxInt64)
	for seen := 0; serial == "" && seen < serialReach && to != never; {
		to, err = s.visitBefore(r, sr, to, journalStep, func(row codec.Row) {
			serial = cmp.Or(row.Shape.Serial, serial)
			seen++
		})
		if err != nil {
			return "", err
		}
	}
	return serial, nil
}

// timeBefore returns the time of the last row before to, or never.
func (s *Store) timeBefore(r *reader, sr *series, to int64) (int64, error) {
	last := int64(never)
	_, err := s.visitBefore(r, sr, to, 1, func(row codec.Row) { last = row.Time })
	return last, err
}

// noNumbers has read decode rows without their values.
func noNumbers(*schema) codec.Filter { return codec.None }

// visitBefore visits the rows of one stepBack in order, without their numbers. It returns
// the time at which that step starts.
func (s *Store) visitBefore(r *reader, sr *series, to int64, limit int, visit func(codec.Row)) (int64, error) {
	start, err := s.stepBack(r, sr, to, limit)
	for from := start; from != never && from < to && err == nil; {
		var rows []codec.Row
		rows, from, err = s.read(r, sr, noNumbers, from, to, journalStep)
		for _, row := range rows {
			visit(row)
		}
	}
	return start, err
}
