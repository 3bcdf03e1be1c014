package store

import "slices"

// edit is a change to the blocks of one series.
type edit struct {
	series         *series
	removed, added []blockRef
	// spans describes the rows that are new to blocks.
	spans []span
}

// apply changes the index, and hands each block that it no longer lists to discard.
func (e *edit) apply(t *txn, discard func(key []byte) error) error {
	for _, r := range e.removed {
		if err := t.delete(indexBucket, indexKey(e.series.id, r.last)); err != nil {
			return err
		}
		if err := discard(numberKey(r.id)); err != nil {
			return err
		}
	}
	for _, r := range e.added {
		if err := t.putRef(e.series.id, r); err != nil {
			return err
		}
	}
	return t.addSpans(e.series.id, e.spans)
}

// advance returns st with the edit's new rows in blocks.
func (e *edit) advance(st state) state {
	for _, sp := range e.spans {
		st.compacted = sp.lastSeq
		st.newest = max(st.newest, sp.last)
		// Retention must look again at a day that has got back-dated rows.
		st.thinned = min(st.thinned, startOfDay(sp.first))
		st.dropped = min(st.dropped, startOfDay(sp.first))
	}
	st.entries = slices.Clone(st.entries[countUpTo(st.entries, st.compacted):])
	return st
}

// commit saves the blocks and the edits, each of another series. If adjust is not nil,
// it may change each series' new state.
func (w *blockWriter) commit(edits []*edit, adjust func(*state)) error {
	w.writeMu.Lock()
	defer w.writeMu.Unlock()
	states := make([]state, len(edits))
	for i, e := range edits {
		states[i] = e.advance(e.series.state)
		if adjust != nil {
			adjust(&states[i])
		}
	}
	save := func(t *txn) error {
		for i, e := range edits {
			if err := e.apply(t, t.bucket(blockBucket).Delete); err != nil {
				return err
			}
			if err := t.saveSeries(e.series, states[i]); err != nil {
				return err
			}
		}
		return w.saveBlocks(t)
	}
	publish := func() {
		for i, e := range edits {
			w.publish(e.series, states[i])
		}
	}
	return w.commitBlocks(save, publish)
}
