package store

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"meterhost/store/internal/codec"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Changed returns a channel that is closed when more readings are stored. Get it
// before calling Feed, and wait on it if Feed had nothing.
func (s *Store) Changed() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.changed
}

// announce wakes those who wait on Changed. The caller holds s.mu.
func (s *Store) notifyChanged() {
	close(s.changed)
	s.changed = make(chan struct{})
}

// feedEnd returns the series of a site, and how far they can be fed.
func (s *Store) feedEnd(name string) ([]*series, uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if home := s.sites[name]; home != nil {
		return home.series, min(home.lastSeq, s.feedLimit)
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
		if p.goal == p.done {
			if end <= p.done {
				break
			}
			p.goal = end
		}
		if p, err = f.window(ctx, all, p); err != nil {
			return nil, after, err
		}
	}
	if p == start {
		return nil, after, nil
	}
	return f.readings, p.cursor(), nil
}

type feed struct {
	*Store
	reader   *reader
	readings []reading.Reading
	limit    int
}

// window feeds towards p.goal until it is there or the feed is full.
func (f *feed) window(ctx context.Context, all []*series, p position) (position, error) {
	for _, sr := range all[sort.Search(len(all), func(i int) bool { return all[i].id >= p.series }):] {
		p.series, p.seq = sr.id, p.fed(sr)
		for st := f.current(sr); p.seq < min(p.goal, st.lastSeq()); {
			if err := cancelled(ctx); err != nil || len(f.readings) == f.limit {
				return p, err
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
func (f *feed) step(t *txn, sr *series, after, goal uint64) (uint64, error) {
	st, room := f.stateIn(t, sr), f.limit-len(f.readings)
	d := &f.reader.journal
	d.Reset(nil)
	var err error
	if after < st.compacted {
		goal, err = f.readSpan(t, sr, after, goal, room)
	} else {
		entries := st.entries[countUpTo(st.entries, after):countUpTo(st.entries, goal)]
		if n := min(room, journalStep); len(entries) > n {
			entries, goal = entries[:n], entries[n-1].seq
		}
		err = t.readEntries(d, entries)
	}
	for names, i := (quantityLookup{schema: st.schema}), 0; i < len(d.Rows) && err == nil; i++ {
		row := d.Rows[i]
		one := reading.Reading{Site: sr.site, Meter: sr.meter, Serial: row.Shape.Serial, Time: timeOf(row.Time)}
		one.Values, err = names.appendValues(nil, row)
		f.readings = append(f.readings, one)
	}
	return goal, err
}

// readSpan reads up to room rows of the next span into the reader's journal rows.
func (f *feed) readSpan(t *txn, sr *series, after, goal uint64, room int) (uint64, error) {
	var next span
	if err := t.eachSpan(sr.id, after, func(sp span) bool { next = sp; return false }); err != nil {
		return 0, err
	}
	if next.rows == 0 {
		return 0, damagef("the order of the readings of %s is missing", sr)
	}
	goal = min(goal, next.lastSeq)
	var rows []codec.Row
	err := t.eachRef(sr.id, next.first, next.last+1, func(r blockRef) (bool, error) {
		if r.maxSeq <= after || r.minSeq > goal {
			return true, nil
		}
		err := f.reader.load(t, r, nil)
		for _, row := range f.reader.block.Rows {
			if after < row.Seq && row.Seq <= goal {
				row.Numbers = slices.Clone(row.Numbers)
				rows = append(rows, row)
			}
		}
		return true, err
	})
	slices.SortFunc(rows, func(a, b codec.Row) int { return cmp.Compare(a.Seq, b.Seq) })
	if len(rows) > room {
		rows, goal = rows[:room], rows[room-1].Seq
	}
	f.reader.journal.Rows = rows
	return goal, err
}
