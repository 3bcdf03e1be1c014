package store

import (
	"context"
	"math"
	"slices"

	"meterhost/store/internal/codec"
	"meterhost/store/reading"
)

// column is a query of one quantity of one meter.
type column struct {
	*Store
	series *series
	id     uint32
	pick   quantityPicker
	reader *reader
}

// column returns nil if the meter never had the quantity. Otherwise the caller puts its
// reader back into s.readers.
func (s *Store) column(site, meter, quantity string) *column {
	sr := s.lookup(site, meter)
	if sr == nil {
		return nil
	}
	sc := s.current(sr).schema
	at, ok := sc.byName[quantity]
	if !ok {
		return nil
	}
	wanted := sc.fields[at].id
	filter := func(id uint32) bool { return id == wanted }
	return &column{
		Store:  s,
		series: sr,
		id:     wanted,
		pick:   func(*schema) codec.Filter { return filter },
		reader: s.borrowReader(),
	}
}

// collect appends the points in [from, to), and may stop once there are enough.
func (c *column) collect(
	ctx context.Context, points []reading.Point, from, to int64, enough int,
) ([]reading.Point, error) {
	step := min(enough, journalStep)
	for from < to && len(points) < enough {
		if err := cancelled(ctx); err != nil {
			return points, err
		}
		rows, next, err := c.read(c.reader, c.series, c.pick, from, to, step)
		if err != nil {
			return points, err
		}
		points = slices.Grow(points, len(rows))
		for i := range rows {
			if row := &rows[i]; len(row.Numbers) > 0 {
				points = append(points, reading.Point{Time: row.Time, Number: row.Numbers[0], Serial: row.Shape.Serial})
			}
		}
		from = next
		step = min(2*step, journalStep) // not every row has the quantity
	}
	return points, nil
}

// Points appends the values of one quantity in [from, to), in Unix milliseconds,
// by rising time. It decodes no other quantity.
func (s *Store) Points(
	ctx context.Context, site, meter, quantity string, from, to int64, into []reading.Point,
) ([]reading.Point, error) {
	c := s.column(site, meter, quantity)
	if c == nil {
		return into, s.checkOpen()
	}
	defer s.readers.Put(c.reader)
	return c.collect(ctx, into, from, to, math.MaxInt)
}

// After returns the first n values at or after t, by rising time.
func (s *Store) After(ctx context.Context, site, meter, quantity string, t int64, n int) ([]reading.Point, error) {
	c := s.column(site, meter, quantity)
	if c == nil || n <= 0 {
		return nil, s.checkOpen()
	}
	defer s.readers.Put(c.reader)
	points, err := c.collect(ctx, nil, t, math.MaxInt64, n)
	return points[:min(n, len(points))], err
}

// Before returns the last n values before t, however far back, by rising time.
func (s *Store) Before(ctx context.Context, site, meter, quantity string, t int64, n int) ([]reading.Point, error) {
	c := s.column(site, meter, quantity)
	if c == nil || n <= 0 {
		return nil, s.checkOpen()
	}
	defer s.readers.Put(c.reader)
	var points []reading.Point // the newest first
	for step := min(n, journalStep); len(points) < n; step = min(2*step, journalStep) {
		from, err := s.stepBack(c.reader, c.series, t, step)
		if err != nil {
			return nil, err
		}
		if from == never {
			break
		}
		had := len(points)
		points, err = c.collect(ctx, points, from, t, math.MaxInt)
		if err != nil {
			return nil, err
		}
		slices.Reverse(points[had:])
		t = from
	}
	points = points[:min(n, len(points))]
	slices.Reverse(points)
	return points, nil
}
