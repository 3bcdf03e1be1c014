package store

import (
	"context"
	"os"

	"meterhost/store/problem"
)

// divertHeld stores the held readings in a rescue folder, as the store's own file
// can take no more.
func (s *Store) divertHeld() error {
	fault := problem.From(s.explain(errOverwritten))
	if len(s.held) == 0 && !s.rescue.begun() {
		return fault
	}
	if err := s.moveHeldToRescueStore(); err != nil {
		cause := problem.New(problem.Storage,
			"%s, and no other file can be written (%w)", fault.Message, rootCause(err)).
			WithHint("free some space, and make %s writable", s.dir)
		return s.heldError(cause)
	}
	return problem.New(problem.Storage, "%s; new readings go to %s", fault.Message, s.rescue.dir).
		WithHint("%s, and then %s", fault.Hint, mergeHint(s.rescue.dir))
}

func (s *Store) moveHeldToRescueStore() error {
	if err := s.openRescueStore(); err != nil {
		return err
	}
	for len(s.held) > 0 {
		if err := s.rescue.store.appendDiverted(s.held[0]); err != nil {
			return err
		}
		s.releaseOldestHeld()
	}
	return nil
}

// appendDiverted holds nothing back and reports no refusal, unlike Append.
func (s *Store) appendDiverted(batch heldBatch) error {
	s.writeMu.Lock()
	err := s.commit([]*appendRequest{{readings: batch.readings}})
	s.writeMu.Unlock()
	s.compactIfOver(context.Background(), 1)
	return err
}

// openRescueStore starts from the file that was last deleted, if that is still open.
func (s *Store) openRescueStore() error {
	r := &s.rescue
	if r.store != nil {
		return nil
	}
	dir := s.newRescueDir(s.dir)
	if r.deleted != nil {
		db, err := s.copyTo(dir, r.deleted)
		if err != nil {
			return err
		}
		_ = db.close() // it has been synced
		r.closeDeleted()
	}
	options := s.options
	options.MustExist = false
	store, err := Open(dir, options)
	if err != nil {
		os.Remove(dir)
		return err
	}
	r.dir = dir
	r.store = store
	return nil
}
