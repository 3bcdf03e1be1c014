package host

import (
	"os"
	"path/filepath"
	"time"

	"meterhost/store"
	"meterhost/store/problem"
)

// Store opens the store at its first use, so that reading a meter needs no data
// folder. With create it makes one if there is none, and fails on one that cannot be
// written. Without, the store may be one that can only be read.
func (h *Host) Store(create bool) (*store.Store, error) {
	h.storeMu.Lock()
	defer h.storeMu.Unlock()
	if h.opened != nil && create {
		return h.opened, h.opened.ReadOnly()
	}
	if h.opened != nil {
		return h.opened, nil
	}
	var err error
	h.opened, err = store.Open(h.Dir, store.Options{
		Now: h.Clock.Now, Log: h.Log, MustExist: !create, MayBeReadOnly: !create,
		NoSync: h.Simulate, LockWait: 3 * time.Second,
	})
	if problem.CodeOf(err) == problem.Invalid { // a folder that is missing is no mistake in the call
		e := problem.From(err)
		return nil, &problem.Error{Code: problem.Storage, Message: e.Message, Hint: e.Hint}
	}
	return h.opened, err
}

func (h *Host) hasStore() bool {
	_, err := os.Stat(filepath.Join(h.Dir, store.FileName))
	return !os.IsNotExist(err)
}
