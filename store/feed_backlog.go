package store

import (
	"math"
	"time"

	"meterhost/store/internal/codec"
)

// Backlog counts the readings of a site that follow a cursor, and gives the
// earliest time among them.
func (s *Store) Backlog(site string, after Cursor) (readings int64, oldest time.Time, err error) {
	p, err := s.position(after)
	if err != nil {
		return 0, time.Time{}, err
	}
	b := backlog{oldest: math.MaxInt64}
	all, _ := s.feedEnd(site)
	for _, sr := range all {
		fed := p.fed(sr)
		if st := s.current(sr); st.lastSeq() <= fed {
			continue
		}
		err := s.view(func(t *txn) error { return b.addSeries(t, sr.id, s.stateIn(t, sr), fed) })
		if err != nil {
			return 0, time.Time{}, err
		}
	}
	if b.rows == 0 {
		return 0, time.Time{}, nil
	}
	return b.rows, timeOf(b.oldest), nil
}

// backlog counts rows, and keeps the earliest of their times.
type backlog struct {
	rows    int64
	oldest  int64
	decoder codec.Decoder
}

func (b *backlog) add(rows int, time int64) {
	b.rows += int64(rows)
	b.oldest = min(b.oldest, time)
}

// addSeries counts the rows of a series after the sequence number fed.
func (b *backlog) addSeries(t *txn, series uint32, st state, fed uint64) error {
	for _, e := range st.entries[countUpTo(st.entries, fed):] {
		b.add(1, e.time)
	}
	// Spans only say where to look. They still count the rows that retention has removed.
	unfed := span{first: math.MaxInt64, last: never}
	err := t.eachSpan(series, fed, func(sp span) bool {
		unfed = unfed.join(sp)
		return true
	})
	if err != nil || unfed.rows == 0 {
		return err
	}
	return t.eachRef(series, unfed.first, unfed.last+1, func(r blockRef) (bool, error) {
		return true, b.addBlock(t, r, fed)
	})
}

// addBlock decodes a block only if it has been fed in part.
func (b *backlog) addBlock(t *txn, r blockRef, fed uint64) error {
	if r.maxSeq <= fed {
		return nil
	}
	if r.minSeq > fed {
		b.add(r.rows, r.first)
		return nil
	}
	b.decoder.Reset(codec.None)
	if err := t.readBlock(&b.decoder, r); err != nil {
		return err
	}
	for _, row := range b.decoder.Rows {
		if row.Seq > fed {
			b.add(1, row.Time)
		}
	}
	return nil
}
