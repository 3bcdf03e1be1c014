package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"meterhost/store/problem"
)

const (
	// rescuePrefix starts the name of a data folder within the data folder. It takes
	// the readings when the store's own name has gone to another file.
	rescuePrefix = "rescued-"
	// keepDeleted is how long a deleted file stays open after it was written out.
	// Whoever deleted it may be about to copy a backup to its name.
	keepDeleted = time.Hour
)

// rescue is what the store has done about losing its file. It is guarded by s.writeMu.
type rescue struct {
	// dir is the rescue folder, if there is one.
	dir string
	// store is open on dir once the store's own file has been overwritten.
	store *Store
	// deleted is the file that was last written out, at writtenOut.
	deleted    *database
	writtenOut time.Time
	// unreported is a loss that has been made good, and that Append has yet to report.
	unreported error
}

// fileStatus is what has become of the open file.
type fileStatus int

const (
	// inPlace: it is the data folder's store.
	inPlace fileStatus = iota
	// moved: it has another name, or its disk is no longer mounted.
	moved
	// deleted: it has no name, and ends with this process.
	deleted
	// overwritten: another program has written into it or cut it short.
	overwritten
)

func (s *Store) statusOf(db *database) fileStatus {
	if db.overwritten.Load() {
		return overwritten
	}
	own, err := db.file.Stat()
	switch {
	case err != nil:
		return moved
	case isAt(own, s.path):
		return inPlace
	case hasName(own):
		return moved
	}
	return deleted
}

func isAt(file fs.FileInfo, path string) bool {
	found, err := os.Stat(path)
	return err == nil && os.SameFile(file, found)
}

// Secure checks that the open file is still the data folder's store, and saves what
// it can if not. It returns an error for as long as new readings would not be in the
// store after a restart. Every write does the same; a call between writes shortens
// the time in which a power cut would take a deleted file with it.
func (s *Store) Secure() error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	if s.closed {
		return errClosed()
	}
	_ = s.db.check() // secure looks at the outcome
	return s.secure()
}

// secure is Secure for a caller that holds s.writeMu, and not s.viewMu.
func (s *Store) secure() error {
	if s.closed {
		return nil
	}
	var fault error
	switch s.statusOf(s.db) {
	case moved:
		fault = s.movedError()
	case deleted:
		fault = s.writeOutAgain()
	case overwritten:
		fault = s.divertHeld()
	}
	if fault == nil && s.options.Now().Sub(s.rescue.writtenOut) > keepDeleted {
		s.rescue.closeDeleted()
	}
	s.mu.Lock()
	isNew := fault != nil && (s.misplaced == nil || s.misplaced.Error() != fault.Error())
	s.misplaced = fault
	s.mu.Unlock()
	if isNew {
		s.options.Log.Error("the store has lost its file", "error", fault)
	}
	return fault
}

func (s *Store) movedError() error {
	own, err := s.db.file.Stat()
	if err != nil {
		return s.explain(err)
	}
	rescued := filepath.Join(s.rescue.dir, FileName)
	if s.rescue.dir != "" && isAt(own, rescued) {
		return problem.New(problem.Storage,
			"%s was replaced while in use; the file there is left alone, and all readings, old and new, are in %s",
			s.path, rescued).
			WithHint("stop meterhost, and move that file back, or %s", mergeHint(s.rescue.dir))
	}
	place := "the same file"
	if name := nameOf(s.db.file); isAt(own, name) {
		place = name
	}
	return problem.New(problem.Storage,
		"%s was moved, or its disk unmounted, while in use; readings still go to %s, where a restart will not look",
		s.path, place).
		WithHint("put it back, or restart meterhost with its new folder as --data")
}

func mergeHint(dir string) string {
	return fmt.Sprintf("take the readings over with `meterhost export readings --data %s` and `meterhost import`", dir)
}

// begun tells whether a rescue has a file open beside the store's own.
func (r *rescue) begun() bool { return r.deleted != nil || r.store != nil }

func (r *rescue) closeDeleted() {
	if r.deleted != nil {
		_ = r.deleted.close() // nothing in it is needed
		r.deleted = nil
	}
}

// endRescue returns what the caller of Close must know about the file. One that still
// has no name goes to the system's temporary folder, as a last resort.
func (s *Store) endRescue() error {
	onlyRead := s.options.MayBeReadOnly && s.commits() == 0
	if onlyRead && !s.rescue.begun() {
		return nil // a command that has only read does not undo what others have done meanwhile
	}
	_ = s.db.check() // secure looks at the outcome
	fault := s.secure()
	s.rescue.closeDeleted()
	if s.rescue.store != nil {
		return errors.Join(fault, s.rescue.store.Close())
	}
	if s.statusOf(s.db) != deleted {
		return fault
	}
	dir := s.newRescueDir(os.TempDir())
	db, err := s.copyTo(dir, s.db)
	if err != nil {
		return problem.New(problem.Storage,
			"%s was deleted or replaced while in use, and its readings are lost, as they cannot be written out (%w)",
			s.path, rootCause(err)).
			WithHint("restore a backup")
	}
	_ = db.close() // it has been synced
	return problem.New(problem.Storage,
		"%s was deleted or replaced while in use; its readings are saved in %s", s.path, dir).
		WithHint("move the %s there to the data folder before the computer restarts", FileName)
}
