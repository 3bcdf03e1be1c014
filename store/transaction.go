package store

import (
	"runtime"
	"runtime/debug"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/problem"
)

// guard turns the panics and memory faults that a damaged file causes in bbolt
// into errors.
func guard(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case runtime.Error:
			err = damagef("reading a page failed (%w)", cause)
		case error:
			err = damagef("%w", cause)
		default:
			err = damagef("a page is not what it should be (%v)", cause)
		}
	}()
	return fn()
}

// view runs fn in a read transaction, which must be short.
func (s *Store) view(fn func(*txn) error) error {
	s.moving.RLock()
	defer s.moving.RUnlock()
	if s.closed {
		return errClosed()
	}
	horizon := s.lastSeq()
	return s.explain(s.db.read(func(tx *bolt.Tx) error {
		return fn(&txn{tx: tx, horizon: horizon})
	}))
}

// write commits what fn does, and secures the file. It succeeds also if the file is
// in the wrong place, which Health then says. The caller holds s.writing.
func (s *Store) write(fn func(*txn) error) error {
	err := s.transact(fn)
	_ = s.secure()
	return err
}

// transact commits what fn does. The caller holds s.writing.
func (s *Store) transact(fn func(*txn) error) error {
	if s.closed {
		return errClosed()
	}
	if s.broken != nil {
		return s.broken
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
		s.broken = err
	default:
		s.broken = problem.New(problem.Storage, "writing has stopped after an error that could not be undone (%w)", err).
			WithHint("restart meterhost")
	}
	return s.note(err)
}

// update is write for those who change nothing in memory.
func (s *Store) update(fn func(*txn) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.write(fn)
}

// move commits a change to blocks and then lets publish bring memory into line,
// with no view in between. The caller holds s.writing.
func (s *Store) move(fn func(*txn) error, publish func()) error {
	s.moving.Lock()
	defer s.moving.Unlock()
	if err := s.transact(fn); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	publish()
	return nil
}
