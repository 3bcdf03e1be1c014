// Package filewatch says when a script's files have changed since it was loaded. It looks
// at their sizes and times, which is cheap, and works on every file system and with every
// editor's way of saving. It reads no file, and starts no goroutine.
package filewatch

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"time"
)

// Watch follows one script and the files that it has read. It is not safe for concurrent
// use. Only Snapshot's methods touch the disk, so a caller need not hold its lock for that.
type Watch struct {
	// loaded is how the files looked when they were loaded, and seen how at the latest look.
	loaded, seen Snapshot
	changed      bool
	// absences counts the looks in a row at which the script was not there.
	absences int
}

// New watches a script that has yet to be loaded, and so counts as changed.
func New(script string) *Watch {
	return &Watch{loaded: Snapshot{files: map[string]stamp{script: {}}}, changed: true}
}

// Loaded returns how the files looked when they were last loaded.
func (w *Watch) Loaded() Snapshot { return w.loaded }

// SetLoaded notes what a load has read, whether or not it went well.
func (w *Watch) SetLoaded(s Snapshot) { w.loaded = s }

// See takes a look at the files. They have changed once they differ from those that were
// loaded and have stood still for one look, so that half a save is not loaded.
func (w *Watch) See(now Snapshot) {
	if !now.equal(w.loaded) && now.equal(w.seen) && w.absences == 0 {
		w.changed = true
	}
	w.seen = now
}

// SeePresent takes a look at whether the script is there, and reports whether it is gone.
// That takes two looks, since some editors save by removing first.
func (w *Watch) SeePresent(present bool) (gone bool) {
	if present {
		w.absences = 0
		return false
	}
	w.absences++
	return w.absences >= 2
}

// Touch has the files count as changed.
func (w *Watch) Touch() { w.changed = true }

// TakeChange reports, once, that the files have changed.
func (w *Watch) TakeChange() bool {
	changed := w.changed
	w.changed = false
	return changed
}

// Snapshot is how some files looked at one time. It does not change.
type Snapshot struct {
	files map[string]stamp
	// taken is that time, by the clock that dates files.
	taken time.Time
}

// stamp is the zero value for a file that is yet to be looked at.
type stamp struct {
	size     int64
	modified time.Time
	// forbidden makes a change of a file's owner or mode count, if it matters.
	forbidden bool
}

func stampOf(path string) stamp {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() { // a folder changes with every file in it
		return stamp{size: -1}
	}
	file, err := os.Open(path)
	if err == nil {
		file.Close()
	}
	return stamp{size: info.Size(), modified: info.ModTime(), forbidden: errors.Is(err, fs.ErrPermission)}
}

func (s Snapshot) equal(other Snapshot) bool { return maps.Equal(s.files, other.files) }

// Retake returns how the same files look now.
func (s Snapshot) Retake() Snapshot {
	now := Snapshot{files: map[string]stamp{}, taken: time.Now()}
	for path := range s.files {
		now.files[path] = stampOf(path)
	}
	return now
}

// Of returns how some files looked at the time of s, as far as that can be told. If s was
// taken before a load, a file that was saved during the load then counts as changed.
func (s Snapshot) Of(paths []string) Snapshot {
	then := Snapshot{files: map[string]stamp{}, taken: s.taken}
	for _, path := range paths {
		old, known := s.files[path]
		if !known {
			old = stampAsOf(path, s.taken)
		}
		then.files[path] = old
	}
	return then
}

func stampAsOf(path string, t time.Time) stamp {
	now := stampOf(path)
	savedSince := now.modified.After(t) && !now.modified.After(time.Now())
	if savedSince {
		return stamp{}
	}
	return now
}
