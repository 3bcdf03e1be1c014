package publish

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"sync"
	"time"

	"meterhost/store"
	"meterhost/store/problem"
)

// The spaces of the store's documents.
const (
	cursorSpace = "publish"
	folderSpace = "publish-folder"
)

// Saving costs a commit, as a poll does. So the cursor is saved after saveRounds
// rounds that moved it, if they took saveEvery, or after saveReadings readings.
const (
	saveRounds   = 32
	saveEvery    = 5 * time.Minute
	saveReadings = 10_000
)

// progress is the document that a forwarder keeps, under its site and name.
type progress struct {
	Cursor  store.Cursor `json:"cursor"`
	Refusal refusals     `json:"refusal,omitzero"`
	// Counters, by meter and quantity, are as they stood at the cursor. They belong
	// to the sensors below Topic.
	Counters counters  `json:"counters,omitempty"`
	Topic    string    `json:"topic,omitempty"`
	Saved    time.Time `json:"saved"`

	// The rest is not stored, and tells when to save.
	loaded    bool
	moved     bool // in this round
	unsaved   int  // readings; at least 1 if anything has changed
	rounds    int  // that have moved the cursor since it was saved
	everSaved bool
	savedAt   time.Duration // by the clock's Elapsed
}

func (f *Forwarder) key() string { return f.config.Site + "\x00" + f.target.name }

// load takes up the saved progress, unless it has already.
func (f *Forwarder) load() error {
	if f.progress.loaded {
		return nil
	}
	p, err := f.readProgress()
	if err != nil {
		return err
	}
	if f.target.options.Discovery {
		p.Topic = f.target.options.Topic
		if p.Counters == nil {
			p.Counters = f.inheritCounters()
		}
		f.dashboard = newDashboard(f.config, p.Counters)
	}
	p.loaded = true
	f.progress = p
	f.mu.Lock()
	defer f.mu.Unlock()
	f.report.cursor = p.Cursor
	f.report.refusal = p.Refusal
	return nil
}

// readProgress fails only if the store does. A document that is of no use loses its cursor.
func (f *Forwarder) readProgress() (progress, error) {
	var p progress
	startOver := func(cause error) (progress, error) {
		f.config.Log.Warn("the saved place of publishing cannot be used, so all readings are sent again",
			"error", cause)
		p.Cursor = nil
		return p, nil
	}
	text, found, err := f.config.Store.Get(cursorSpace, f.key())
	if problem.CodeOf(err) == problem.Damaged {
		return startOver(err)
	}
	if err != nil || !found {
		return p, err
	}
	if err := json.Unmarshal(text, &p); err != nil {
		return startOver(err)
	}
	_, _, err = f.config.Store.Backlog(f.config.Site, p.Cursor) // which checks the cursor
	if problem.CodeOf(err) == problem.Invalid {
		return startOver(err)
	}
	return p, err
}

// inheritCounters finds the totals last saved for the same sensors, which must not
// jump when the broker gets another address or the target another label.
func (f *Forwarder) inheritCounters() counters {
	newest := progress{Counters: counters{}}
	// What cannot be read cannot be inherited.
	_ = f.config.Store.Each(cursorSpace, f.config.Site+"\x00", func(_ string, text []byte) error {
		var p progress
		readable := json.Unmarshal(text, &p) == nil
		sameSensors := p.Topic == f.target.options.Topic && p.Counters != nil
		if readable && sameSensors && p.Saved.After(newest.Saved) {
			newest = p
		}
		return nil
	})
	return newest.Counters
}

// saveIfDue is for the end of a round. The first save is always due, or a host that
// loses power every day would send more again each time.
func (f *Forwarder) saveIfDue() {
	p := &f.progress
	if !p.moved {
		return
	}
	p.moved = false
	p.rounds++
	if !p.everSaved || p.rounds >= saveRounds && f.config.Clock.Elapsed()-p.savedAt >= saveEvery {
		f.save()
	}
}

// save does not stop the forwarding if it fails: with a full disk, the target is
// the safer place for readings.
func (f *Forwarder) save() {
	p := &f.progress
	if p.unsaved == 0 {
		return
	}
	p.Saved = f.config.Clock.Now()
	text, err := json.Marshal(p)
	if err == nil {
		err = f.config.Store.Put(cursorSpace, f.key(), text)
	}
	p.unsaved = 0
	p.rounds = 0
	p.savedAt = f.config.Clock.Elapsed()
	p.everSaved = true
	if err != nil {
		p.unsaved = 1 // so that the next save tries again
	}
	f.recordSave(err)
}

// folderLock keeps two forwarders from each giving a folder its identifier.
var folderLock sync.Mutex

// folderID returns what tells a data folder from all others.
func folderID(s *store.Store) (string, error) {
	folderLock.Lock()
	defer folderLock.Unlock()
	id, found, err := s.Get(folderSpace, "id")
	if found || err != nil {
		return string(id), err
	}
	var random [6]byte
	rand.Read(random[:])
	id = hex.AppendEncode(nil, random[:])
	return string(id), s.Put(folderSpace, "id", id)
}
