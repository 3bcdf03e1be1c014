package store

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"meterhost/store/disk"
	"meterhost/store/problem"
)

// FileName is the name of the database in a data folder.
const FileName = disk.StoreName

// Format is the version of the stored format that this release writes.
const Format = 1

// Options adjust Open. The zero value is fine.
type Options struct {
	// Now dates corrections and drives retention. The default is time.Now.
	Now func() time.Time
	// Log gets warnings. The default discards them.
	Log *slog.Logger
	// MustExist refuses a folder that has no database yet.
	MustExist bool
	// MayBeReadOnly opens a file that cannot be written for reading, in place of failing.
	MayBeReadOnly bool
	// NoSync leaves flushing to the system. It is for data that may be lost.
	NoSync bool
	// LockWait is how long to wait for another process to close the folder.
	LockWait time.Duration
	// MaxSize caps the file, in bytes. At the cap the store acts as on a full disk.
	MaxSize int
}

// Store is an open data folder.
type Store struct {
	dir, path string
	options   Options
	// rescued has the rescue folders that were there at Open.
	rescued []string
	// readOnly is why the file could not be opened for writing.
	readOnly error
	readers  sync.Pool

	// The locks are taken in the order in which they stand here.

	// maintaining admits one of those who change blocks: compaction, retention
	// and import.
	blocksMu  sync.Mutex
	lastBlock uint64

	// writing admits one write transaction, with its changes to memory.
	writeMu         sync.Mutex
	held            []heldBatch
	savedQuantities int
	buffer          []byte
	// broken is why nothing more may be written.
	writeErr error
	rescue   rescue

	// moving is shared by views, and held alone while rows move between the
	// journal and blocks, so that a view finds each row in exactly one of them.
	viewMu sync.RWMutex
	// These change only under writing too.
	db     *database
	closed bool

	// mu guards what follows, and is never held during I/O. The catalog and the
	// journal's figures change only under writing too, so writers read them freely.
	mu sync.RWMutex
	catalog
	journal journalSize
	// seq is the last sequence number given out. Feeds stop at feedLimit, behind
	// which an import is filling in rows.
	seq, feedLimit uint64
	queue          []*appendRequest
	changed        chan struct{}
	retention      map[string]*policy
	health         Health
	// misplaced is why the open file is not the data folder's store.
	misplaced error
	damage    knownDamage
}

// Close writes held readings, compacts if that is due, and releases the folder.
// It fails if readings are lost, or are not in the folder's store. Closing again
// does nothing.
func (s *Store) Close() error {
	if s.checkOpen() != nil {
		return nil
	}
	err := s.flushHeld()
	if s.commits() > 0 { // a command that only reads leaves the file as it is
		s.compactIfOver(context.Background(), 1)
	}

	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	if s.closed {
		return nil
	}
	fault := s.endRescue()
	if len(s.held) > 0 {
		fault = errors.Join(s.lostAtClose(cmp.Or(err, errClosed())), fault)
	}
	if s.health.Dropped > 0 {
		fault = errors.Join(fault, problem.New(problem.Storage, "%s", s.health.droppedText()))
	}
	s.viewMu.Lock()
	defer s.viewMu.Unlock()
	s.closed = true
	return errors.Join(fault, s.explain(s.db.close()))
}

func (s *Store) checkOpen() error {
	s.viewMu.RLock()
	defer s.viewMu.RUnlock()
	if s.closed {
		return errClosed()
	}
	return nil
}

// Maintain writes held readings, secures the file, compacts the journal when that
// is due, and applies retention. Call it about once a minute. It does nothing to
// blocks while an import is writing them. It fails with problem.Damaged for as long
// as the file is known to be damaged.
func (s *Store) Maintain(ctx context.Context) error {
	if err := s.checkOpen(); err != nil {
		return err
	}
	heldErr := s.flushHeld()
	fault := cmp.Or(s.Secure(), heldErr)
	if !s.blocksMu.TryLock() {
		return fault
	}
	defer s.blocksMu.Unlock()
	err := s.deleteLooseBlocks(ctx)
	if err == nil && s.journalExceeds(1) {
		err = s.compact(ctx, s.lastSeq())
	}
	if err == nil {
		err = s.applyRetention(ctx)
	}
	if fault != nil {
		return fault
	}
	return cmp.Or(s.noteError(err), s.recheckDamage(ctx))
}

func (s *Store) lastSeq() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.seq
}

func (s *Store) commits() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.health.Commits
}
