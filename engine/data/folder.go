// Package data owns the data folder. It opens the store, is the one writer of the
// catalog, and answers what any caller asks of stored data: queries, exports, imports,
// corrections, a script's state and the audit log. It knows no buses and no schedules.
//
// Scripts and commands come through Folder.Serve, and the status page through a Reader,
// which runs the queries of both.
package data

import (
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"meterhost/engine/clock"
	"meterhost/store"
	"meterhost/store/problem"
)

// lockWait is how long to wait for another process to close the store.
const lockWait = 3 * time.Second

// Config describes a data folder.
type Config struct {
	Dir string
	// ExportDir is where the paths of exports start from.
	ExportDir string
	Clock     clock.Clock
	Log       *slog.Logger
	// NoSync does not wait for the disk. It is for data that a crash may lose.
	NoSync bool
	// Exported is told of each file that has been exported.
	Exported func(Exported)
}

// Folder is a data folder. It opens its store at the first use, so that reading a meter
// needs none.
type Folder struct {
	config Config
	// audits numbers the entries of the audit log that have one time.
	audits atomic.Uint64

	// catalogMu is held from reading a site's catalog until it is written back.
	catalogMu sync.Mutex
	// scripted has the names of the sites that a script has declared. It needs catalogMu.
	scripted map[string]bool

	// issueMu is held from reading the issued bills until a new one is recorded.
	issueMu sync.Mutex
	owners  owners

	storeMu sync.Mutex
	store   *store.Store
}

// NewFolder returns a folder of which nothing is open yet.
func NewFolder(c Config) *Folder {
	return &Folder{config: c, scripted: map[string]bool{}, owners: owners{writing: map[string]int{}}}
}

// Writable returns the store, and makes one if there is none. It fails on one that can
// only be read.
func (f *Folder) Writable() (*store.Store, error) {
	db, err := f.open(store.Options{})
	if err != nil {
		return nil, err
	}
	return db, db.ReadOnly()
}

// Existing returns the store if there is one, even if it can only be read.
func (f *Folder) Existing() (*store.Store, error) {
	return f.open(store.Options{MustExist: true, MayBeReadOnly: true})
}

func (f *Folder) open(options store.Options) (*store.Store, error) {
	f.storeMu.Lock()
	defer f.storeMu.Unlock()
	if f.store != nil {
		return f.store, nil
	}
	options.Now = f.config.Clock.Now
	options.Log = f.config.Log
	options.NoSync = f.config.NoSync
	options.LockWait = lockWait
	db, err := store.Open(f.config.Dir, options)
	if problem.CodeOf(err) == problem.Invalid {
		// A folder that is missing is no mistake in the call.
		missing := problem.From(err)
		return nil, &problem.Error{Code: problem.Storage, Message: missing.Message, Hint: missing.Hint}
	}
	if err != nil {
		return nil, err
	}
	f.store = db
	return db, nil
}

// Opened returns the store if it is open, and otherwise nil.
func (f *Folder) Opened() *store.Store {
	f.storeMu.Lock()
	defer f.storeMu.Unlock()
	return f.store
}

func (f *Folder) hasStore() bool {
	_, err := os.Stat(filepath.Join(f.config.Dir, store.FileName))
	return !os.IsNotExist(err)
}

// Close closes the store, if it is open.
func (f *Folder) Close() error {
	db := f.Opened()
	if db == nil {
		return nil
	}
	return db.Close()
}
