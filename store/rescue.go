package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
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
	// untold is a loss that has been made good, and that Append has yet to report.
	unreported error
}

// whereabouts is what has become of the open file.
type fileStatus int

const (
	inPlace fileStatus = iota
	// moved: it has another name, or its disk is no longer mounted.
	moved
	// deleted: it has no name, and ends with this process.
	deleted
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
	case inPlace:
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
	news := fault != nil && (s.misplaced == nil || s.misplaced.Error() != fault.Error())
	s.misplaced = fault
	s.mu.Unlock()
	if news {
		s.options.Log.Error("the store has lost its file", "error", fault)
	}
	return fault
}

func (s *Store) movedError() error {
	own, err := s.db.file.Stat()
	if err != nil {
		return s.explain(err)
	}
	if rescued := filepath.Join(s.rescue.dir, FileName); s.rescue.dir != "" && isAt(own, rescued) {
		return problem.New(problem.Storage,
			"%s was replaced while in use; the file there is left alone, and all readings, old and new, are in %s",
			s.path, rescued).WithHint("stop meterhost, and move that file back, or %s", mergeHint(s.rescue.dir))
	}
	place := "the same file"
	if name := nameOf(s.db.file); isAt(own, name) {
		place = name
	}
	return problem.New(problem.Storage,
		"%s was moved, or its disk unmounted, while in use; readings still go to %s, where a restart will not look",
		s.path, place).WithHint("put it back, or restart meterhost with its new folder as --data")
}

func mergeHint(dir string) string {
	return fmt.Sprintf("take the readings over with `meterhost export readings --data %s` and `meterhost import`", dir)
}

func (r *rescue) closeDeleted() {
	if r.deleted != nil {
		_ = r.deleted.close() // nothing in it is needed
		r.deleted = nil
	}
}

// endRescue returns what the caller of Close must know about the file. One that still
// has no name goes to the system's temporary folder, as a last resort.
func (s *Store) endRescue() error {
	if s.options.MayBeReadOnly && s.commits() == 0 && s.rescue.deleted == nil && s.rescue.store == nil {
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
			s.path, rootCause(err)).WithHint("restore a backup")
	}
	_ = db.close() // it has been synced
	return problem.New(problem.Storage, "%s was deleted or replaced while in use; its readings are saved in %s",
		s.path, dir).WithHint("move the %s there to the data folder before the computer restarts", FileName)
}

// findRescued lists the rescue folders that earlier runs have left.
func (s *Store) findRescued() (dirs []string) {
	entries, _ := os.ReadDir(s.dir) // the folder need not be readable
	for _, entry := range entries {
		if entry.IsDir() && strings.HasPrefix(entry.Name(), rescuePrefix) {
			dirs = append(dirs, filepath.Join(s.dir, entry.Name()))
		}
	}
	return dirs
}

// fileWarnings says what is wrong with the file's place, also before a write has met it.
func (s *Store) fileWarnings() (list []string) {
	for _, dir := range s.rescued {
		if _, err := os.Stat(filepath.Join(dir, FileName)); err == nil {
			list = append(list, fmt.Sprintf("%s has readings that were rescued when the store was replaced: "+
				"%s, and then move that folder away", dir, mergeHint(dir)))
		}
	}
	s.mu.RLock()
	misplaced := s.misplaced
	s.mu.RUnlock()
	if misplaced != nil {
		return append(list, misplaced.Error())
	}
	if !s.writeMu.TryLock() { // a write is under way, and makes the same checks
		return list
	}
	defer s.writeMu.Unlock()
	if s.closed {
		return list
	}
	_ = s.db.check() // statusOf looks at the outcome
	switch s.statusOf(s.db) {
	case inPlace:
	case overwritten:
		list = append(list, s.explain(errOverwritten).Error())
	case moved, deleted:
		list = append(list, s.path+" was deleted, moved or replaced while in use: leave meterhost running, "+
			"which saves the readings within a minute")
	}
	return list
}
