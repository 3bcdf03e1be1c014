package store

import (
	"errors"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
)

// errOverwritten says that the open file no longer holds what was committed to it.
var errOverwritten = errors.New("the file was overwritten")

// database is bbolt on an open file. bbolt's lock keeps out only other users of
// bbolt: cp or a truncation changes the file under its memory map. So each
// transaction first checks that it starts from the last commit. After a
// mismatch the file is somebody else's, and is neither read nor written again.
type database struct {
	*bolt.DB
	file *os.File

	// committed is the number of the last commit.
	committed atomic.Int64
	// begun is the number of the last commit that was tried.
	begun atomic.Int64
	// size is how many bytes the last commit needs.
	size        atomic.Int64
	overwritten atomic.Bool
	// lockStuck says that a panic has left one of bbolt's locks held.
	lockStuck atomic.Bool
}

// openDatabase opens a file that exists.
func openDatabase(path string, options bolt.Options) (*database, error) {
	d := &database{}
	// The hook keeps the file for our own checks, and stops bbolt from creating one.
	options.OpenFile = func(name string, flag int, mode os.FileMode) (file *os.File, err error) {
		d.file, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
		return d.file, err
	}
	err := catchFaults(func() (err error) {
		d.DB, err = bolt.Open(path, 0, &options)
		if err != nil {
			return err
		}
		d.AllocSize = growStep
		return d.View(func(tx *bolt.Tx) error {
			d.committed.Store(int64(tx.ID()))
			d.begun.Store(int64(tx.ID()))
			d.size.Store(tx.Size())
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (d *database) markOverwritten() error {
	d.overwritten.Store(true)
	return errOverwritten
}

// checkSize comes before bbolt is called, which would fault on a file that is cut short.
func (d *database) checkSize() error {
	if d.overwritten.Load() {
		return errOverwritten
	}
	needed := d.size.Load()
	if info, err := d.file.Stat(); err == nil && info.Size() < needed {
		return d.markOverwritten()
	}
	return nil
}

// read runs fn in a read transaction.
func (d *database) read(fn func(*bolt.Tx) error) error {
	if err := d.checkSize(); err != nil {
		return err
	}
	oldest := d.committed.Load()
	var tx *bolt.Tx
	err := catchFaults(func() (err error) {
		tx, err = d.Begin(false)
		return err
	})
	if isDamage(err) { // both headers are gone
		d.lockStuck.Store(true)
		return d.markOverwritten()
	}
	if err != nil {
		return err
	}
	defer func() {
		if !d.lockStuck.Load() {
			_ = tx.Rollback() // it fails only on a transaction that has ended
		}
	}()
	if id := int64(tx.ID()); id < oldest || id > d.begun.Load() {
		return d.markOverwritten()
	}
	err = catchFaults(func() error { return fn(tx) })
	if err != nil && d.checkSize() != nil {
		return errOverwritten
	}
	return err
}

// check tells whether the file has been overwritten.
func (d *database) check() error {
	return d.read(func(*bolt.Tx) error { return nil })
}

// write commits what fn does. After a failure, undone tells whether bbolt and the
// file are as they were before. Only one write may run at a time.
func (d *database) write(fn func(*bolt.Tx) error) (undone bool, err error) {
	if err := d.check(); err != nil {
		return true, err
	}
	id := d.committed.Load() + 1
	panicked, err := d.commit(id, fn)
	if err == nil {
		d.committed.Store(id)
	}
	// A failed commit is in the file all the same if only its last sync failed.
	_ = d.read(func(tx *bolt.Tx) error { // without the memory map, nothing counts as undone
		d.size.Store(tx.Size())
		undone = !panicked && int64(tx.ID()) < id
		return nil
	})
	if d.overwritten.Load() {
		return true, errOverwritten
	}
	return undone, err
}

// commit runs fn in a write transaction, which must have the number id.
func (d *database) commit(id int64, fn func(*bolt.Tx) error) (panicked bool, err error) {
	var begun *bolt.Tx
	panicked = true // until Update returns
	err = catchFaults(func() error {
		err := d.Update(func(tx *bolt.Tx) error {
			begun = tx
			if int64(tx.ID()) != id {
				return d.markOverwritten()
			}
			d.begun.Store(id)
			return fn(tx)
		})
		panicked = false
		return err
	})
	// bbolt releases its lock when a transaction ends, and then clears the transaction's DB.
	ended := begun != nil && begun.DB() == nil
	if panicked && !ended {
		d.lockStuck.Store(true)
	}
	return panicked, err
}

func (d *database) close() error {
	// A process that is being started, or a map that stays, would keep the lock.
	if d.lockStuck.Load() {
		dropLock(d.file)
		return d.file.Close()
	}
	if d.IsReadOnly() {
		dropLock(d.file)
	}
	return d.Close()
}

// catchFaults turns the panics and memory faults that a damaged file causes in bbolt
// into errors.
func catchFaults(fn func() error) (err error) {
	before := debug.SetPanicOnFault(true)
	defer debug.SetPanicOnFault(before)
	defer func() {
		if cause := recover(); cause != nil {
			err = panicAsDamage(cause)
		}
	}()
	return fn()
}

func panicAsDamage(cause any) error {
	switch cause := cause.(type) {
	case runtime.Error:
		return damagef("reading a page failed (%w)", cause)
	case error:
		return damagef("%w", cause)
	}
	return damagef("a page is not what it should be (%v)", cause)
}
