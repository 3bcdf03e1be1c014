package store

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"meterhost/store/internal/spool"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// ImportReport counts the values of an import.
type ImportReport struct {
	Added int64 `json:"added"`
	// Present values were stored already, or came twice.
	Present int64 `json:"present"`
}

const nothingImported = "nothing was imported"

// Import stores all readings that next gives before io.EOF, or none. Next also
// gives each reading's line, for messages; they may come in any order. A value
// that differs from a stored or earlier one ends it with problem.Conflict.
//
// The values are sorted through a temporary file and written as blocks that no
// index lists, until one last commit lists them all. Append goes on meanwhile.
func (s *Store) Import(ctx context.Context, next func() (reading.Reading, int, error)) (ImportReport, error) {
	if err := cmp.Or(s.readOnly, s.Secure()); err != nil {
		return ImportReport{}, err
	}
	file, err := newScratchFile(s.dir)
	if err != nil {
		return ImportReport{}, s.explain(err)
	}
	defer file.discard()
	in := newImportInput(s, spool.New(file.File))
	if err := in.fill(ctx, next); err != nil || in.values == 0 {
		return ImportReport{}, err
	}
	s.blocksMu.Lock()
	defer s.blocksMu.Unlock()
	for range 5 {
		report, err := s.tryImport(ctx, in)
		if err == nil {
			return report, s.Secure()
		}
		if !errors.Is(err, errOvertaken) {
			return report, err
		}
	}
	return ImportReport{}, problem.New(problem.Conflict, "other readings keep arriving for the same meters and times; %s", nothingImported).
		WithHint("try again")
}

// tryImport sets sequence numbers aside for the import. Feeds wait before them.
func (s *Store) tryImport(ctx context.Context, in *importInput) (ImportReport, error) {
	s.writeMu.Lock()
	s.mu.Lock()
	base := s.seq
	s.seq, s.feedLimit = base+in.values, base
	s.mu.Unlock()
	s.writeMu.Unlock()
	defer func() {
		s.mu.Lock()
		s.feedLimit = math.MaxUint64
		for _, p := range s.retention {
			p.day = never
		}
		s.notifyChanged()
		s.mu.Unlock()
		_ = s.noteError(s.deleteLooseBlocks(ctx)) // Maintain takes up what is left
	}()
	if err := s.compact(ctx, base); err != nil {
		return ImportReport{}, err
	}
	st := &importAttempt{importInput: in, blockWriter: &blockWriter{Store: s}, base: base}
	if err := st.run(ctx); err != nil {
		return ImportReport{}, s.explain(err)
	}
	return st.report, nil
}

// sweep deletes the blocks that an import has replaced, or wrote and did not get
// to use. The caller holds s.blocksMu.
func (s *Store) deleteLooseBlocks(ctx context.Context) error {
	const perCommit = 64
	for {
		var keys [][]byte
		err := s.view(func(t *txn) error {
			return t.each(looseBucket, nil, func(key, _ []byte) (bool, error) {
				keys = append(keys, slices.Clone(key))
				return len(keys) < perCommit, nil
			})
		})
		if err = cmp.Or(err, cancelled(ctx)); err != nil || len(keys) == 0 {
			return err
		}
		err = s.update(func(t *txn) error {
			for _, key := range keys {
				if err := cmp.Or(t.delete(blockBucket, key), t.delete(looseBucket, key)); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
}
