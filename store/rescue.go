package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/disk"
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

// rescue is what the store has done about losing its file. It is guarded by s.writing.
type rescue struct {
	// dir is the rescue folder, if there is one.
	dir string
	// store is open on dir once the store's own file has been overwritten.
	store *Store
	// deleted is the file that was last written out, at writtenOut.
	deleted    *database
	writtenOut time.Time
	// untold is a loss that has been made good, and that Append has yet to report.
	untold error
}

// whereabouts is what has become of the open file.
type whereabouts int

const (
	inPlace whereabouts = iota
	// moved: it has another name, or its disk is no longer mounted.
	moved
	// deleted: it has no name, and ends with this process.
	deleted
	overwritten
)

func (s *Store) whereIs(db *database) whereabouts {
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
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return errClosed()
	}
	_ = s.db.check() // secure looks at the outcome
	return s.secure()
}

// secure is Secure for a caller that holds s.writing, and not s.moving.
func (s *Store) secure() error {
	if s.closed {
		return nil
	}
	var fault error
	switch s.whereIs(s.db) {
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
			s.path, rescued).WithHint("stop meterhost, and move that file back, or %s", mergeCure(s.rescue.dir))
	}
	place := "the same file"
	if name := nameOf(s.db.file); isAt(own, name) {
		place = name
	}
	return problem.New(problem.Storage,
		"%s was moved, or its disk unmounted, while in use; readings still go to %s, where a restart will not look",
		s.path, place).WithHint("put it back, or restart meterhost with its new folder as --data")
}

func mergeCure(dir string) string {
	return fmt.Sprintf("take the readings over with `meterhost export readings --data %s` and `meterhost import`", dir)
}

// writeOutAgain copies a deleted file to its old name or, if another file has that,
// to a rescue folder. The store goes on in the copy.
func (s *Store) writeOutAgain() error {
	dir := s.dir
	_, err := os.Lstat(s.path)
	taken := err == nil
	if taken {
		dir = s.newRescueDir(s.dir)
	}
	db, err := s.copyTo(dir, s.db)
	if err != nil {
		return problem.New(problem.Storage,
			"%s was deleted or replaced while in use, and its readings will be lost when meterhost stops, "+
				"as they cannot be written out again (%w)", s.path, rootCause(err)).
			WithHint("leave meterhost running, and give it a folder %s that it can write to, with room for them", s.dir)
	}
	s.rescue.closeDeleted()
	s.rescue.deleted = s.db
	s.rescue.writtenOut = s.options.Now()
	s.switchTo(db)
	if taken {
		s.rescue.dir = dir
		return s.movedError()
	}
	s.rescue.untold = s.note(problem.New(problem.Storage,
		"%s was deleted while in use, and has been written out again with all its readings", s.path).
		WithHint("stop meterhost before you delete or replace it"))
	s.options.Log.Error("the store had lost its file", "error", s.rescue.untold)
	return nil
}

func (s *Store) switchTo(db *database) {
	s.moving.Lock()
	defer s.moving.Unlock()
	s.db = db
}

// newRescueDir returns a name in parent that is still free.
func (s *Store) newRescueDir(parent string) string {
	stem := filepath.Join(parent, rescuePrefix+s.options.Now().UTC().Format("20060102T150405Z"))
	dir := stem
	for n := 2; ; n++ {
		if _, err := os.Lstat(dir); err != nil {
			return dir
		}
		dir = fmt.Sprintf("%s-%d", stem, n)
	}
}

// copyTo makes a copy of a database the store of a folder that has none. The copy is
// opened, and so locked, before it gets its name.
func (s *Store) copyTo(dir string, source *database) (db *database, err error) {
	like, err := source.file.Stat()
	if err != nil {
		return nil, err
	}
	if err := disk.MkdirAll(dir, 0o750, like); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil && dir != s.dir {
			os.Remove(dir)
		}
	}()
	size := source.size.Load()
	if free, err := freeSpace(dir); err == nil && free < size {
		return nil, fullErrors[0] // each further write tries again, which must not fill the disk
	}
	file, err := newStoreFile(dir, like)
	if err != nil {
		return nil, err
	}
	defer os.Remove(file.Name())
	err = source.read(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(file)
		return err
	})
	if err := cmp.Or(err, file.Sync(), file.Close()); err != nil {
		return nil, err
	}
	db, err = openDatabase(file.Name(), s.boltOptions(size))
	if err != nil {
		return nil, err
	}
	if err := disk.Place(file.Name(), filepath.Join(dir, FileName)); err != nil {
		return nil, errors.Join(err, db.close())
	}
	_ = syncNames(dir) // the copy is in place, and better than a file with no name
	return db, nil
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
	if s.whereIs(s.db) != deleted {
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
				"%s, and then move that folder away", dir, mergeCure(dir)))
		}
	}
	s.mu.RLock()
	misplaced := s.misplaced
	s.mu.RUnlock()
	if misplaced != nil {
		return append(list, misplaced.Error())
	}
	if !s.writing.TryLock() { // a write is under way, and makes the same checks
		return list
	}
	defer s.writing.Unlock()
	if s.closed {
		return list
	}
	_ = s.db.check() // whereIs looks at the outcome
	switch s.whereIs(s.db) {
	case inPlace:
	case overwritten:
		list = append(list, s.explain(errOverwritten).Error())
	case moved, deleted:
		list = append(list, s.path+" was deleted, moved or replaced while in use: leave meterhost running, "+
			"which saves the readings within a minute")
	}
	return list
}
