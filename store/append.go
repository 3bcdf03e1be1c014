package store

import (
	"context"

	"meterhost/store/reading"
)

// appendRequest is one call of Append.
type appendRequest struct {
	readings []reading.Reading
	refused  refusals
	done     bool
	err      error
}

// Append stores readings. When it returns nil they are on disk. Calls that
// overlap share a commit, and none keeps its argument.
//
// A value that is stored already adds nothing. One that differs from the stored
// one, in number or unit, is refused with problem.Conflict, and an invalid
// reading with problem.Invalid; the rest is stored all the same. If the commit
// fails, the readings are held in memory for a later Append or Maintain.
//
// While the open file is not the data folder's store, Append fails with an error
// that says where the readings are. It also fails once, with the readings stored,
// after a deleted file has been written out again.
func (s *Store) Append(ctx context.Context, readings []reading.Reading) error {
	if err := cancelled(ctx); err != nil {
		return err
	}
	if s.readOnly != nil {
		return s.readOnly
	}
	r := &appendRequest{readings: readings}
	s.mu.Lock()
	s.queue = append(s.queue, r)
	s.mu.Unlock()
	s.commitQueue(r)
	if r.err != nil {
		return r.err
	}
	// Compaction is left to Maintain, unless the caller fills the journal much faster.
	const overdue = 4
	s.compactIfOver(ctx, overdue)
	return r.refused.err("the rest is stored")
}

// commitQueue commits all waiting requests, unless another call has done so.
func (s *Store) commitQueue(own *appendRequest) {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	if own.done {
		return
	}
	s.mu.Lock()
	requests := s.queue
	s.queue = nil
	s.mu.Unlock()
	err := s.commitOrHold(requests)
	for _, r := range requests {
		r.done = true
		r.err = err
	}
}

func (s *Store) commitOrHold(requests []*appendRequest) error {
	if s.closed {
		return errClosed()
	}
	err := s.writeHeld()
	if err == nil {
		err = s.commit(requests)
	}
	if err != nil {
		for _, r := range requests {
			s.hold(r.readings)
		}
		err = s.heldError(err)
	}
	if fault := s.secure(); fault != nil { // it says more about where the readings are
		return fault
	}
	if err != nil {
		return err
	}
	unreported := s.rescue.unreported
	s.rescue.unreported = nil
	return unreported
}
