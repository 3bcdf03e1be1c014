package store

import (
	"context"
	"slices"

	"meterhost/store/reading"
)

// OtherBefore returns the time of a value before t that is not n, and so tells a
// counter that never moved from one that has come to rest. To cost little on any
// history it samples a block's worth of readings at a time: the latest, others at
// distances that triple, and the first.
func (s *Store) OtherBefore(
	ctx context.Context, site, meter, quantity string, t int64, n reading.Decimal,
) (at int64, found bool, err error) {
	c := s.column(site, meter, quantity)
	if c == nil {
		return 0, false, s.checkOpen()
	}
	defer s.readers.Put(c.reader)

	to := t
	for distance := 10 * day; ; distance *= 3 {
		lastBlock := func(tx *txn) (blockRef, error) { return tx.refUpTo(c.series.id, to) }
		from, steady, err := c.steady(n, to, lastBlock)
		if err != nil {
			return 0, false, err
		}
		if from == never {
			break
		}
		if !steady {
			points, err := s.Before(ctx, site, meter, quantity, to, blockRows)
			if err != nil {
				return 0, false, err
			}
			if at, found := lastOther(points, n, t); found {
				return at, true, nil
			}
			if len(points) < blockRows { // the history starts here
				break
			}
		}
		to = min(from, t-distance)
	}

	firstBlock := func(tx *txn) (blockRef, error) { return tx.refFrom(c.series.id, never) }
	_, steady, err := c.steady(n, never, firstBlock)
	if err != nil || steady {
		return 0, false, err
	}
	points, err := s.After(ctx, site, meter, quantity, never, blockRows)
	at, found = lastOther(points, n, t)
	return at, found, err
}

func lastOther(points []reading.Point, n reading.Decimal, before int64) (int64, bool) {
	for _, p := range slices.Backward(points) {
		if p.Time < before && p.Number != n {
			return p.Time, true
		}
	}
	return 0, false
}

// steady is the quick test of a sample. It reports whether the block that find returns
// has the value n and no other, and the journal has no row before to or the block's end.
//
// From is where the block starts. It is to if the journal has such rows, and never if
// there are no rows at all.
func (c *column) steady(
	n reading.Decimal, to int64, find func(*txn) (blockRef, error),
) (from int64, steady bool, err error) {
	err = c.view(func(t *txn) error {
		r, err := find(t)
		if err != nil {
			return err
		}
		end := to
		if r.exists() {
			end = max(to, r.last)
		}
		inJournal := c.reader.entriesIn(c.stateIn(t, c.series).entries, never, end)
		switch {
		case len(inJournal) > 0:
			from = to
		case !r.exists():
			from = never
		default:
			from = r.first
			steady, err = c.hasOnly(t, r, n)
		}
		return err
	})
	return from, steady, err
}

// hasOnly tells whether a block has values of the quantity, and all of them are n.
func (c *column) hasOnly(t *txn, r blockRef, n reading.Decimal) (bool, error) {
	block, err := t.blockOf(r)
	if err != nil {
		return false, err
	}
	c.reader.cached = 0 // Column resets the decoder
	numbers, err := c.reader.block.Column(block, c.id)
	isOther := func(d reading.Decimal) bool { return d != n }
	return len(numbers) > 0 && !slices.ContainsFunc(numbers, isOther), err
}
