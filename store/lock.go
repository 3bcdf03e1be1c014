package store

import (
	"errors"
	"io/fs"
	"os"
	"time"

	bolt "go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"
)

// InUse tells whether some process has the store of a data folder open for writing.
func InUse(dir string) (bool, error) {
	s := newStore(dir, Options{})
	inUse, err := isLocked(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return inUse, s.explain(err)
}

func isLocked(path string) (bool, error) {
	file, err := os.Open(path) // lockShared would not tell that the file is missing or unreadable
	if err != nil {
		return false, err
	}
	file.Close()
	unlock, err := lockShared(path, 0)
	if err != nil {
		return true, nil
	}
	unlock()
	return false, nil
}

// lockShared keeps writers away from a file until unlock. It fails only if one
// is there: a file that bbolt cannot open has none.
func lockShared(path string, wait time.Duration) (unlock func(), err error) {
	db, err := openDatabase(path, bolt.Options{ReadOnly: true, Timeout: lockTimeout(wait), NoStatistics: true})
	switch {
	case err == nil:
		return func() { _ = db.close() }, nil
	case errors.Is(err, berrors.ErrTimeout):
		return nil, err
	}
	return func() {}, nil
}

// lockTimeout is a wait in bbolt's terms, in which 0 means for ever.
func lockTimeout(wait time.Duration) time.Duration { return max(wait, time.Nanosecond) }
