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
		if st := s.current(sr); st.lastSeq() > p.fed(sr) {
			if err := s.view(func(t *txn) error { return b.addSeries(t, sr.id, s.stateIn(t, sr), p.fed(sr)) }); err != nil {
				return 0, time.Time{}, err
			}
		}
	}
	if b.rows == 0 {
		return 0, time.Time{}, nil
	}
	return b.rows, timeOf(b.oldest), nil
}

type backlog struct {
	rows, oldest int64
	decoder      codec.Decoder
}

func (b *backlog) add(rows int, time int64) {
	b.rows, b.oldest = b.rows+int64(rows), min(b.oldest, time)
}

func (b *backlog) addSeries(t *txn, series uint32, st state, fed uint64) error {
	for _, e := range st.entries[countUpTo(st.entries, fed):] {
		b.add(1, e.time)
	}
	pending := span{first: math.MaxInt64, last: never}
	err := t.eachSpan(series, fed, func(sp span) bool { pending = pending.join(sp); return true })
	if err != nil || pending.rows == 0 {
		return err
	}
	return t.eachRef(series, pending.first, pending.last+1, func(r blockRef) (bool, error) {
		if r.minSeq > fed {
			b.add(r.rows, r.first)
		}
		if r.minSeq > fed || r.maxSeq <= fed {
			return true, nil
		}
		b.decoder.Reset(codec.None)
		err := t.readBlock(&b.decoder, r)
		for _, row := range b.decoder.Rows {
			if row.Seq > fed {
				b.add(1, row.Time)
			}
		}
		return true, err
	})
}
