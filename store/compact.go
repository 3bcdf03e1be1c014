package store

import (
	"cmp"
	"context"
	"slices"

	"meterhost/store/internal/codec"
)

// compactBeyond compacts a journal that is some times its due size. The
// readings are safe either way, so a failure is only noted.
func (s *Store) compactIfOver(ctx context.Context, times int64) {
	if s.journalExceeds(times) && s.blocksMu.TryLock() {
		defer s.blocksMu.Unlock()
		_ = s.noteError(s.compact(ctx, s.lastSeq()))
	}
}

// compact moves the journal's rows up to seq into blocks. Each commit finishes
// some series and records how far they have come, so it can stop anywhere. The
// caller holds s.blocksMu.
func (s *Store) compact(ctx context.Context, seq uint64) error {
	const editsPerCommit = 256
	all := s.seriesOf("")
	slices.SortFunc(all, func(a, b *series) int { return cmp.Compare(a.id, b.id) })
	w := &blockWriter{Store: s}
	var rows codec.Decoder
	var edits []*edit
	for len(all) > 0 {
		if err := cancelled(ctx); err != nil {
			return err
		}
		sr := all[0]
		st := s.current(sr)
		entries := st.entries[:countUpTo(st.entries, seq)]
		step := min(len(entries), max(4*blockValues/max(len(st.schema.fields), 1), 64), 4*blockRows)
		if step > 0 {
			if err := w.addEntries(sr, entries[:step], &rows); err != nil {
				return err
			}
			edits = append(edits, w.edit)
		}
		finished := step == len(entries)
		if finished {
			all = all[1:]
		}
		if len(edits) > 0 && (!finished || len(all) == 0 || w.size >= commitSize || len(edits) == editsPerCommit) {
			if err := w.commit(edits, nil); err != nil {
				return err
			}
			edits = nil
		}
	}
	for more := s.journalSize().bytes > 0; more; {
		err := cancelled(ctx)
		if err == nil {
			more, err = s.trimJournal(seq)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *blockWriter) addEntries(sr *series, entries []journalEntry, d *codec.Decoder) error {
	d.Reset(nil)
	if err := w.view(func(t *txn) error { return t.readEntries(d, entries) }); err != nil {
		return err
	}
	w.begin(sr)
	for _, row := range d.Rows {
		w.edit.spans = appendSpan(w.edit.spans, span{row.Seq, row.Time, row.Time, 1})
	}
	slices.SortFunc(d.Rows, codec.Compare)
	for _, row := range d.Rows {
		if _, err := w.seek(row.Time); err != nil {
			return err
		}
		w.add(row)
	}
	w.finish()
	return nil
}
