package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sort"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// noFeedLimit is Store.feedLimit while no import is being written.
const noFeedLimit = math.MaxUint64

// Changed returns a channel that is closed when more readings are stored. Get it
// before calling Feed, and wait on it if Feed had nothing.
func (s *Store) Changed() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.changed
}

// notifyChanged wakes those who wait on Changed. The caller holds s.mu.
func (s *Store) notifyChanged() {
	close(s.changed)
	s.changed = make(chan struct{})
}

// feedEnd returns the series of a site, and how far they can be fed.
func (s *Store) feedEnd(name string) ([]*series, uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if site := s.sites[name]; site != nil {
		return site.series, min(site.lastSeq, s.feedLimit)
	}
	return nil, 0
}

// Feed returns up to limit readings of a site that follow a cursor, and the
// cursor that follows them. Every reading comes once, and each meter's in the
// order stored; a backlog comes meter by meter. It returns fewer than limit only
// when there are no more, or while an import is being written.
func (s *Store) Feed(ctx context.Context, site string, after Cursor, limit int) ([]reading.Reading, Cursor, error) {
	p, err := s.position(after)
	if err != nil {
		return nil, after, err
	}
	if limit <= 0 {
		return nil, after, problem.Invalidf("the limit of a feed must be above 0, not %d", limit)
	}
	f := &feed{Store: s, reader: s.borrowReader(), limit: limit}
	defer s.readers.Put(f.reader)
	start := p
	for len(f.readings) < limit {
		all, end := s.feedEnd(site)
		if p.goal == p.done { // a round is over, and the next takes what has come since
			if end <= p.done {
				break
			}
			p.goal = end
		}
		p, err = f.round(ctx, all, p)
		if err != nil {
			return nil, after, err
		}
	}
	if p == start {
		return nil, after, nil
	}
	return f.readings, p.cursor(), nil
}

// feed is one call of Feed.
type feed struct {
	*Store
	reader   *reader
	readings []reading.Reading
	limit    int
}

// round feeds one series after another up to p.goal, until it is there or the feed is full.
func (f *feed) round(ctx context.Context, all []*series, p position) (position, error) {
	first := sort.Search(len(all), func(i int) bool { return all[i].id >= p.series })
	for _, sr := range all[first:] {
		p.seq = p.fed(sr)
		p.series = sr.id
		st := f.current(sr)
		for p.seq < min(p.goal, st.lastSeq()) {
			if err := cancelled(ctx); err != nil {
				return p, err
			}
			if len(f.readings) == f.limit {
				return p, nil
			}
			err := f.view(func(t *txn) (err error) {
				p.seq, err = f.step(t, sr, p.seq, p.goal)
				return err
			})
			if err != nil {
				return p, err
			}
		}
	}
	return position{done: p.goal, goal: p.goal, seq: p.goal}, nil
}

// step feeds some rows in (after, goal], and returns how far it came.
func (f *feed) step(t *txn, sr *series, after, goal uint64) (reached uint64, err error) {
	st := f.stateIn(t, sr)
	var rows []codec.Row
	if after < st.compacted {
		rows, reached, err = f.readSpan(t, sr, after, goal)
	} else {
		rows, reached, err = f.readJournal(t, st.entries, after, goal)
	}
	if err != nil {
		return 0, err
	}
	lookup := quantityLookup{schema: st.schema}
	for _, row := range rows {
		one := reading.Reading{Site: sr.site, Meter: sr.meter, Serial: row.Shape.Serial, Time: timeOf(row.Time)}
		one.Values, err = lookup.appendValues(nil, row)
		if err != nil {
			return 0, err
		}
		f.readings = append(f.readings, one)
	}
	return reached, nil
}

func (f *feed) room() int { return f.limit - len(f.readings) }

// readJournal returns the first rows in (after, goal], and how far they reach.
func (f *feed) readJournal(t *txn, entries []journalEntry, after, goal uint64) ([]codec.Row, uint64, error) {
	entries = entries[countUpTo(entries, after):countUpTo(entries, goal)]
	if n := min(f.room(), journalStep); len(entries) > n {
		entries = entries[:n]
		goal = entries[n-1].seq
	}
	d := &f.reader.journal
	d.Reset(nil)
	err := t.readEntries(d, entries)
	return d.Rows, goal, err
}

// readSpan is readJournal for rows that are in blocks. It reads one span at most.
func (f *feed) readSpan(t *txn, sr *series, after, goal uint64) ([]codec.Row, uint64, error) {
	next, err := t.spanAfter(sr.id, after)
	if err != nil {
		return nil, 0, err
	}
	if next.rows == 0 {
		return nil, 0, damagef("the order of the readings of %s is missing", sr)
	}
	goal = min(goal, next.lastSeq)
	var rows []codec.Row
	err = t.eachRef(sr.id, next.first, next.last+1, func(r blockRef) (bool, error) {
		if r.maxSeq <= after || r.minSeq > goal {
			return true, nil
		}
		if err := f.reader.load(t, r, nil); err != nil {
			return false, err
		}
		for _, row := range f.reader.block.Rows {
			if after < row.Seq && row.Seq <= goal {
				row.Numbers = slices.Clone(row.Numbers) // the next block overwrites them
				rows = append(rows, row)
			}
		}
		return true, nil
	})
	if err != nil {
		return nil, 0, err
	}
	slices.SortFunc(rows, func(a, b codec.Row) int { return cmp.Compare(a.Seq, b.Seq) })
	if n := f.room(); len(rows) > n {
		rows = rows[:n]
		goal = rows[n-1].Seq
	}
	return rows, goal, nil
}
