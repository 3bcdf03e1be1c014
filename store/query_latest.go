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
		for names := (quantityLookup{schema: r.schema}); len(rows) > 0; {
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
