package store

import (
	"context"
	"errors"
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
	const attempts = 5
	misplaced := s.Secure()
	if s.readOnly != nil {
		return ImportReport{}, s.readOnly
	}
	if misplaced != nil {
		return ImportReport{}, misplaced
	}
	file, err := newTempFile(s.dir)
	if err != nil {
		return ImportReport{}, s.explain(err)
	}
	defer file.discard()
	file.unlink()
	in := newImportInput(s, spool.New(file.File))
	if err := in.fill(ctx, next); err != nil {
		return ImportReport{}, err
	}
	if in.values == 0 {
		return ImportReport{}, nil
	}
	s.blocksMu.Lock()
	defer s.blocksMu.Unlock()
	for range attempts {
		report, err := s.tryImport(ctx, in)
		if err == nil {
			return report, s.Secure()
		}
		if !errors.Is(err, errOvertaken) {
			return report, err
		}
	}
	return ImportReport{}, problem.New(problem.Conflict,
		"other readings keep arriving for the same meters and times; %s", nothingImported).
		WithHint("try again")
}

// tryImport makes one attempt. The caller holds s.blocksMu.
func (s *Store) tryImport(ctx context.Context, in *importInput) (ImportReport, error) {
	base := s.reserveSequence(in.values)
	defer s.endImport(ctx)
	// With the earlier rows in blocks, the input need only be compared with those.
	if err := s.compact(ctx, base); err != nil {
		return ImportReport{}, err
	}
	attempt := &importAttempt{blockWriter: &blockWriter{Store: s}, input: in, base: base}
	if err := attempt.run(ctx); err != nil {
		return ImportReport{}, s.explain(err)
	}
	return attempt.report, nil
}

// reserveSequence sets aside the n sequence numbers after base. Feeds wait before them.
func (s *Store) reserveSequence(n uint64) (base uint64) {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	base = s.seq
	s.seq += n
	s.feedLimit = base
	return base
}

// endImport lets feeds go on and clears up, whether the attempt has succeeded or not.
func (s *Store) endImport(ctx context.Context) {
	s.mu.Lock()
	s.feedLimit = noFeedLimit
	for _, p := range s.retention {
		p.appliedOn = never // the new readings may be old enough
	}
	s.notifyChanged()
	s.mu.Unlock()
	_ = s.noteError(s.deleteLooseBlocks(ctx)) // Maintain takes up what is left
}

// deleteLooseBlocks deletes the blocks that an import has replaced, or wrote and did
// not get to use. The caller holds s.blocksMu.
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
		if err != nil {
			return err
		}
		if err := cancelled(ctx); err != nil {
			return err
		}
		if len(keys) == 0 {
			return nil
		}
		if err := s.update(func(t *txn) error { return t.deleteLoose(keys) }); err != nil {
			return err
		}
	}
}

func (t *txn) deleteLoose(keys [][]byte) error {
	for _, key := range keys {
		if err := t.delete(blockBucket, key); err != nil {
			return err
		}
		if err := t.delete(looseBucket, key); err != nil {
			return err
		}
	}
	return nil
}
