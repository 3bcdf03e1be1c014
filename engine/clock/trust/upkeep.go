package trust

import (
	"encoding/json"
	"slices"
	"time"

	"meterhost/store"
	"meterhost/store/problem"
)

// The store keeps two things for the next run: the history, and a checkpoint, which is a
// time that this run has seen pass.
const (
	storeSpace    = "host"
	historyKey    = "clock-history"
	checkpointKey = "clock"

	checkpointEvery = time.Hour
	retryAfter      = 10 * time.Second
)

// load takes a record that is damaged for one that is absent.
func load(db *store.Store, key string) ([]byte, error) {
	text, _, err := db.Get(storeSpace, key)
	if problem.CodeOf(err) == problem.Damaged {
		return nil, nil
	}
	return text, err
}

func loadHistory(db *store.Store) (history, error) {
	text, err := load(db, historyKey)
	if err != nil {
		return history{}, err
	}
	var loaded history
	if json.Unmarshal(text, &loaded) != nil || slices.Contains(loaded.Stretches, nil) {
		return history{}, nil // the exclusions that it led to stay as they are
	}
	return loaded, nil
}

// loadFloor returns the latest time that an earlier run has seen. Imported readings may lie
// in the future, so the newest reading counts only near the checkpoint, and not if a
// clock that was ahead has stamped it.
func loadFloor(db *store.Store, h *history) (time.Time, error) {
	text, err := load(db, checkpointKey)
	if err != nil {
		return time.Time{}, err
	}
	var floor time.Time
	_ = floor.UnmarshalText(text) // without a checkpoint it stays zero
	newest := db.Health().Newest
	soonAfter := newest.After(floor) && newest.Before(floor.Add(2*checkpointEvery))
	if soonAfter && !h.doubts(newest) {
		floor = newest
	}
	if floor.Before(earliest) {
		return earliest, nil
	}
	return floor, nil
}

// NeedsUpkeep reports whether Upkeep has something to store.
func (k *Keeper) NeedsUpkeep() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	behind := k.history.unsaved || k.history.unfiled()
	return k.checkpointDue() || behind && k.config.Clock.Elapsed() >= k.retryAt
}

func (k *Keeper) checkpointDue() bool {
	return k.latest.Trusted && k.config.Clock.Elapsed() >= k.checkpointAt
}

// Upkeep stores a checkpoint if one is due, and then records.
func (k *Keeper) Upkeep() {
	k.mu.Lock()
	due := k.checkpointDue()
	if due {
		k.checkpointAt = k.config.Clock.Elapsed() + checkpointEvery
		k.history.unsaved = true // for the time that the present stretch has reached
	}
	k.mu.Unlock()
	if due {
		k.Checkpoint()
	}
	_ = k.Record() // it reports its failure
}

// Checkpoint notes in the store that the present time has passed, if the clock is believed.
func (k *Keeper) Checkpoint() {
	if !k.Trusted() {
		return
	}
	now := k.config.Clock.Now().UTC().Format(time.RFC3339)
	if err := k.store.Put(storeSpace, checkpointKey, []byte(now)); err != nil {
		k.config.Log.Warn("cannot note the time in the store", "error", err)
	}
}

// Record files the exclusions that are due, and saves the history if it has changed. It
// reports a failure, and what has failed is tried again at the next call.
func (k *Keeper) Record() error {
	k.recordMu.Lock()
	defer k.recordMu.Unlock()
	err := k.fileExclusions()
	if err == nil {
		err = k.saveHistory()
	}
	if err == nil {
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.history.unsaved = true
	k.retryAt = k.config.Clock.Elapsed() + retryAfter
	k.config.Reports.StoreFailed(err)
	return err
}

func (k *Keeper) saveHistory() error {
	text, err := k.takeUnsaved()
	if text == nil {
		return err
	}
	return k.store.Put(storeSpace, historyKey, text)
}

// takeUnsaved returns the history as JSON, or nil if the store has it already.
func (k *Keeper) takeUnsaved() ([]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.history.unsaved {
		return nil, nil
	}
	k.history.unsaved = false
	k.history.Running = !k.stopped
	return json.Marshal(k.history)
}
