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

// Store is an open data folder. Its four locks are taken in the order in which they
// stand here.
type Store struct {
	dir     string
	path    string
	options Options
	// rescued has the rescue folders that were there at Open.
	rescued []string
	// readOnly is why the file could not be opened for writing.
	readOnly error
	// readers has the idle buffers of queries, as *reader.
	readers sync.Pool

	// blocksMu is held for the whole of a compaction, an import or a run of retention.
	// Each reads blocks and replaces them in a later commit, so they must take turns.
	blocksMu sync.Mutex
	// lastBlock is the last id that was given to a block.
	lastBlock uint64

	// writeMu is held for one write transaction, with its changes to memory.
	writeMu sync.Mutex
	// held has the readings that could not be written, the oldest first.
	held []heldBatch
	// savedQuantities counts the quantities of the catalog that are in the file.
	savedQuantities int
	// buffer is reused for the journal records of each commit.
	buffer []byte
	// writeErr is why nothing more may be written.
	writeErr error
	rescue   rescue

	// viewMu is shared by read transactions. It is held alone while rows move from the
	// journal to blocks, so that a query finds each row in exactly one of them.
	// To change db or closed takes writeMu too, so either lock is enough to read them.
	viewMu sync.RWMutex
	db     *database
	closed bool

	// mu guards what follows, and is never held during I/O. To change the series or the
	// journal's size takes writeMu too, so a writer reads them without mu.
	mu sync.RWMutex
	catalog
	journal journalSize
	// seq is the last sequence number given out.
	seq uint64
	// feedLimit is the sequence number at which feeds stop, since an import is still
	// filling in the rows that follow it. Otherwise it is noFeedLimit.
	feedLimit uint64
	// queue has the calls of Append that wait for the next commit.
	queue     []*appendRequest
	changed   chan struct{}
	retention map[string]*policy
	health    Health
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
	heldErr := s.flushHeld()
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
		fault = errors.Join(s.lostAtClose(cmp.Or(heldErr, errClosed())), fault)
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
	fault := s.Secure()
	if fault == nil {
		fault = heldErr
	}
	if !s.blocksMu.TryLock() {
		return fault
	}
	defer s.blocksMu.Unlock()
	blocksErr := s.maintainBlocks(ctx) // also after a fault: it may free the space that is needed
	if fault != nil {
		return fault
	}
	blocksErr = s.noteError(blocksErr)
	damageErr := s.recheckDamage(ctx)
	if blocksErr != nil {
		return blocksErr
	}
	return damageErr
}

// maintainBlocks does the work on blocks that is due. The caller holds s.blocksMu.
func (s *Store) maintainBlocks(ctx context.Context) error {
	if err := s.deleteLooseBlocks(ctx); err != nil {
		return err
	}
	if s.journalExceeds(1) {
		if err := s.compact(ctx, s.lastSeq()); err != nil {
			return err
		}
	}
	return s.applyRetention(ctx)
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
