package store

import (
	bolt "go.etcd.io/bbolt"

	"meterhost/store/problem"
)

// view runs fn in a read transaction, which must be short.
func (s *Store) view(fn func(*txn) error) error {
	s.viewMu.RLock()
	defer s.viewMu.RUnlock()
	if s.closed {
		return errClosed()
	}
	visibleSeq := s.lastSeq()
	return s.explain(s.db.read(func(tx *bolt.Tx) error {
		return fn(&txn{tx: tx, visibleSeq: visibleSeq})
	}))
}

// write commits what fn does, and secures the file. It succeeds also if the file is
// in the wrong place, which Health then says. The caller holds s.writeMu.
func (s *Store) write(fn func(*txn) error) error {
	err := s.transact(fn)
	_ = s.secure()
	return err
}

// transact commits what fn does. The caller holds s.writeMu.
func (s *Store) transact(fn func(*txn) error) error {
	if s.closed {
		return errClosed()
	}
	if s.writeErr != nil {
		return s.writeErr
	}
	s.mu.RLock()
	quantities := s.quantities
	s.mu.RUnlock()
	undone, err := s.db.write(func(tx *bolt.Tx) error {
		t := &txn{tx: tx}
		if err := t.saveQuantities(quantities, s.savedQuantities); err != nil {
			return err
		}
		return fn(t)
	})
	err = s.explain(err)
	switch {
	case err == nil:
		s.savedQuantities = len(quantities)
		s.mu.Lock()
		s.health.Commits++
		s.mu.Unlock()
	case undone:
	case problem.CodeOf(err) == problem.Damaged:
		s.writeErr = err
	default:
		s.writeErr = problem.New(problem.Storage, "writing has stopped after an error that could not be undone (%w)", err).
			WithHint("restart meterhost")
	}
	return s.noteError(err)
}

// update is write for those who change nothing in memory.
func (s *Store) update(fn func(*txn) error) error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	return s.write(fn)
}

// move commits a change to blocks and then lets publish bring memory into line,
// with no view in between. The caller holds s.writeMu.
func (s *Store) commitBlocks(fn func(*txn) error, publish func()) error {
	s.viewMu.Lock()
	defer s.viewMu.Unlock()
	if err := s.transact(fn); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	publish()
	return nil
}
