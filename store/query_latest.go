package store

import (
	"cmp"
	"math"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// Latest returns the reading of a meter that Scan would give last.
func (s *Store) Latest(site, meter string) (latest reading.Reading, found bool, err error) {
	sr := s.lookup(site, meter)
	if sr == nil {
		return reading.Reading{}, false, s.checkOpen()
	}
	r := s.borrowReader()
	defer s.readers.Put(r)
	rows, err := s.newestRows(r, sr)
	if err != nil || len(rows) == 0 {
		return reading.Reading{}, false, err
	}
	lookup := quantityLookup{schema: r.schema}
	for len(rows) > 0 {
		latest, rows, err = s.join(sr, &lookup, rows, nil)
		if err != nil {
			return reading.Reading{}, false, err
		}
	}
	return latest, true, nil
}

// newestRows returns the rows of the last time at which a series has any.
func (s *Store) newestRows(r *reader, sr *series) ([]codec.Row, error) {
	at := s.current(sr).newest
	for at != never {
		rows, _, err := s.read(r, sr, nil, at, at+1, journalStep)
		if err != nil || len(rows) > 0 {
			return rows, err
		}
		at, err = s.timeBefore(r, sr, at) // retention has left nothing at that time
		if err != nil {
			return nil, err
		}
	}
	return nil, nil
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

// visitBefore visits the rows of one stepBack in order, without their numbers. It returns
// the time at which that step starts.
func (s *Store) visitBefore(r *reader, sr *series, to int64, limit int, visit func(codec.Row)) (int64, error) {
	start, err := s.stepBack(r, sr, to, limit)
	if err != nil || start == never {
		return never, err
	}
	for from := start; from < to; {
		rows, next, err := s.read(r, sr, noNumbers, from, to, journalStep)
		if err != nil {
			return never, err
		}
		for _, row := range rows {
			visit(row)
		}
		from = next
	}
	return start, nil
}
