package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	bolt "go.etcd.io/bbolt"

	"meterhost/store/disk"
	"meterhost/store/internal/pagefile"
)

// create builds the file under another name, so that it is whole or absent.
func (s *Store) create() error {
	if err := disk.MkdirAll(s.dir, 0o750, nil); err != nil {
		return err
	}
	file, err := newStoreFile(s.dir, nil)
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	file.Close()
	db, err := bolt.Open(file.Name(), 0o640, &bolt.Options{PageSize: pagefile.PageSize, NoSync: s.options.NoSync})
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialize), db.Close()); err != nil {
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
