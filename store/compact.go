package store

import (
	"cmp"
	"context"
	"slices"

	"meterhost/store/internal/codec"
)

// compactIfOver compacts a journal that has reached a multiple of its due size. The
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
	if err := s.copyJournalToBlocks(ctx, seq); err != nil {
		return err
	}
	more := s.journalSize().bytes > 0
	for more {
		if err := cancelled(ctx); err != nil {
			return err
		}
		var err error
		more, err = s.trimJournal(seq)
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) copyJournalToBlocks(ctx context.Context, seq uint64) error {
	remaining := s.seriesOf("")
	slices.SortFunc(remaining, func(a, b *series) int { return cmp.Compare(a.id, b.id) })
	w := &blockWriter{Store: s}
	var decoder codec.Decoder
	var edits []*edit
	for len(remaining) > 0 {
		if err := cancelled(ctx); err != nil {
			return err
		}
		sr := remaining[0]
		st := s.current(sr)
		entries := st.entries[:countUpTo(st.entries, seq)]
		step := min(len(entries), rowsPerStep(st.schema))
		if step > 0 {
			if err := w.addEntries(sr, entries[:step], &decoder); err != nil {
				return err
			}
			edits = append(edits, w.edit)
		}
		finished := step == len(entries)
		if finished {
			remaining = remaining[1:]
		}
		// The next step of an unfinished series must find this one in the index.
		mustCommit := !finished || len(remaining) == 0
		full := w.size >= bytesPerCommit || len(edits) == editsPerCommit
		if len(edits) > 0 && (mustCommit || full) {
			if err := w.commit(edits, nil); err != nil {
				return err
			}
			edits = nil
		}
	}
	return nil
}

// rowsPerStep bounds the rows of one series that are in memory at once, to a few blocks.
func rowsPerStep(sc *schema) int {
	byValues := blocksPerStep * blockValues / max(len(sc.fields), 1)
	return min(max(byValues, minBlockRows), blocksPerStep*blockRows)
}

// addEntries makes a new edit that puts rows of the journal into blocks.
func (w *blockWriter) addEntries(sr *series, entries []journalEntry, d *codec.Decoder) error {
	d.Reset(nil)
	if err := w.view(func(t *txn) error { return t.readEntries(d, entries) }); err != nil {
		return err
	}
	w.begin(sr)
	for _, row := range d.Rows { // spans go by the order of storing, and blocks by time
		w.edit.spans = appendSpan(w.edit.spans, spanOf(row))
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
