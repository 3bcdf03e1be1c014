package store

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strconv"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/disk"
	"meterhost/store/internal/pagefile"
)

// The modes of a data folder and of the files in it.
const (
	folderMode = 0o750
	fileMode   = 0o640
)

// create builds the file under another name, so that it is whole or absent.
func (s *Store) create() error {
	if err := disk.MkdirAll(s.dir, folderMode, nil); err != nil {
		return err
	}
	file, err := newTempFile(s.dir)
	if err != nil {
		return err
	}
	defer file.discard()
	file.setStoreRights(nil)
	file.Close() // bbolt opens it by its name
	db, err := bolt.Open(file.Name(), fileMode, &bolt.Options{PageSize: pagefile.PageSize, NoSync: s.options.NoSync})
	if err != nil {
		return err
	}
	err = db.Update(initialize)
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	err = disk.Place(file.Name(), s.path)
	if errors.Is(err, fs.ErrExist) { // another process has just made it
		return nil
	}
	if err != nil || s.options.NoSync {
		return err
	}
	return syncNames(s.dir)
}

func initialize(tx *bolt.Tx) error {
	for _, b := range buckets {
		if _, err := tx.CreateBucket([]byte(b)); err != nil {
			return err
		}
	}
	return (&txn{tx: tx}).put(metaBucket, []byte(formatKey), []byte(strconv.Itoa(Format)))
}

// syncNames makes a folder, and the names in it, survive a power cut.
func syncNames(dir string) error {
	_ = disk.SyncDir(filepath.Dir(dir)) // the parent need not be readable
	return disk.SyncDir(dir)
}
