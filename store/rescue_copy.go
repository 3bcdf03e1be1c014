package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/disk"
	"meterhost/store/problem"
)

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
	s.rescue.unreported = s.noteError(problem.New(problem.Storage,
		"%s was deleted while in use, and has been written out again with all its readings", s.path).
		WithHint("stop meterhost before you delete or replace it"))
	s.options.Log.Error("the store had lost its file", "error", s.rescue.unreported)
	return nil
}

func (s *Store) switchTo(db *database) {
	s.viewMu.Lock()
	defer s.viewMu.Unlock()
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
	if err := disk.MkdirAll(dir, folderMode, like); err != nil {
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
	file, err := newTempFile(dir)
	if err != nil {
		return nil, err
	}
	defer file.discard()
	file.setStoreRights(like)
	if err := writeCopy(file, source); err != nil {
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

// writeCopy puts the last commit of a database on disk in a file, and closes that.
func writeCopy(file *tempFile, source *database) error {
	err := source.read(func(tx *bolt.Tx) error {
		_, err := tx.WriteTo(file)
		return err
	})
	if err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return file.Close()
}
