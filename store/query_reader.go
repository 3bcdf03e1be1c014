package store

import (
	"cmp"
	"slices"
	"sort"

	"meterhost/store/internal/codec"
)

// reader has the buffers of one query.
type reader struct {
	block, journal codec.Decoder
	// cached is the id of the block that has been decoded with all its quantities, or 0.
	// It never goes stale: an open store gives no id twice, and never changes a block.
	cached  uint64
	entries []journalEntry
	merged  []codec.Row
	// schema names the rows that were read last.
	schema *schema
}

// borrowReader returns a reader that is to be put back into s.readers.
func (s *Store) borrowReader() *reader {
	if r, ok := s.readers.Get().(*reader); ok {
		return r
	}
	return new(reader)
}

// quantityPicker chooses the quantities of a query, in whichever schema is current.
// Nil chooses all.
type quantityPicker func(*schema) codec.Filter

// read returns the first rows in [from, to), in order: those up to the end of
// one block, with about limit from the journal at most. It returns all rows
// before next and no others, so that a query can go on from there whatever has
// been compacted meanwhile. The rows are valid until r is used again.
func (s *Store) read(
	r *reader, sr *series, pick quantityPicker, from, to int64, limit int,
) (rows []codec.Row, next int64, err error) {
	var fromBlock []codec.Row
	err = s.view(func(t *txn) error {
		st := s.stateIn(t, sr)
		r.schema = st.schema
		var filter codec.Filter
		if pick != nil {
			filter = pick(st.schema)
		}
		block, err := t.refFrom(sr.id, from)
		if err != nil {
			return err
		}
		next = to
		if block.exists() {
			next = min(to, block.last+1)
		}
		entries := r.entriesIn(st.entries, from, next)
		if len(entries) > limit { // rows of one time stay together, even beyond the limit
			next = entries[limit-1].time + 1
			entries = entries[:sort.Search(len(entries), func(i int) bool { return entries[i].time >= next })]
		}
		if block.exists() && block.first < next {
			if err := r.load(t, block, filter); err != nil {
				return err
			}
			fromBlock = rowsIn(r.block.Rows, from, next)
		}
		r.journal.Reset(filter)
		return t.readEntries(&r.journal, entries)
	})
	if err != nil {
		return nil, 0, err
	}
	return r.merge(fromBlock, r.journal.Rows), next, nil
}

// merge joins two sorted lists of rows.
func (r *reader) merge(a, b []codec.Row) []codec.Row {
	if len(a) == 0 {
		return b
	}
	if len(b) == 0 {
		return a
	}
	r.merged = append(r.merged[:0], a...)
	r.merged = append(r.merged, b...)
	slices.SortFunc(r.merged, codec.Compare)
	return r.merged
}

// load decodes a block into r.block, unless it is there already.
func (r *reader) load(t *txn, block blockRef, filter codec.Filter) error {
	if filter == nil && r.cached == block.id {
		return nil
	}
	r.cached = 0
	r.block.Reset(filter)
	err := t.readBlock(&r.block, block)
	if err == nil && filter == nil {
		r.cached = block.id
	}
	return err
}

// entriesIn returns the entries in [from, to), by time and then as stored.
func (r *reader) entriesIn(all []journalEntry, from, to int64) []journalEntry {
	r.entries = r.entries[:0]
	sorted := true
	for _, e := range all {
		if from <= e.time && e.time < to {
			sorted = sorted && (len(r.entries) == 0 || r.entries[len(r.entries)-1].time <= e.time)
			r.entries = append(r.entries, e)
		}
	}
	if !sorted {
		slices.SortStableFunc(r.entries, func(a, b journalEntry) int { return cmp.Compare(a.time, b.time) })
	}
	return r.entries
}

// stepBack returns a time before to such that reading from there costs one
// block or about limit rows of the journal. It is never if no row is that early.
func (s *Store) stepBack(r *reader, sr *series, to int64, limit int) (from int64, err error) {
	from = never
	err = s.view(func(t *txn) error {
		block, err := t.refUpTo(sr.id, to)
		if err != nil {
			return err
		}
		if block.exists() {
			from = block.first
		}
		entries := r.entriesIn(s.stateIn(t, sr).entries, from, to)
		switch {
		case len(entries) >= limit:
			from = entries[len(entries)-limit].time
		case len(entries) > 0 && !block.exists():
			from = entries[0].time
		}
		return nil
	})
	return from, err
}

// journalStep is how many rows of the journal a query decodes at once.
const journalStep = 256

// noNumbers has read decode rows without their values.
func noNumbers(*schema) codec.Filter { return codec.None }
