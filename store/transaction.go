package store

import (
	"bytes"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/problem"
)

// view runs fn in a read transaction. It must be short: until it ends, bbolt reuses no
// page and compaction waits.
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

// transact commits what fn does, together with any quantities that are new. The caller
// holds s.writeMu.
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
	if err != nil {
		err = s.explain(err)
		if !undone {
			s.stopWriting(err)
		}
		return s.noteError(err)
	}
	s.savedQuantities = len(quantities)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health.Commits++
	return nil
}

// stopWriting refuses all further writes, since memory and file may no longer agree.
func (s *Store) stopWriting(cause error) {
	if problem.CodeOf(cause) == problem.Damaged {
		s.writeErr = cause
		return
	}
	s.writeErr = problem.New(problem.Storage,
		"writing has stopped after an error that could not be undone (%w)", cause).
		WithHint("restart meterhost")
}

// update is write for a caller that changes nothing in memory, and so holds no lock.
func (s *Store) update(fn func(*txn) error) error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	return s.write(fn)
}

// commitBlocks commits a change to blocks and then lets publish bring memory into line,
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

// listJSON decodes the records whose keys start with prefix.
func listJSON[T any](s *Store, b bucket, prefix []byte) (list []T, err error) {
	err = s.view(func(t *txn) error {
		return t.each(b, prefix, func(key, payload []byte) (bool, error) {
			if !bytes.HasPrefix(key, prefix) {
				return false, nil
			}
			var zero T
			list = append(list, zero)
			return true, decodeJSON(b, payload, &list[len(list)-1])
		})
	})
	return list, err
}
