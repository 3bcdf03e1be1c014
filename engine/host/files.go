package host

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"
)

// stamps has how some files looked when a script was loaded from them. Looking is
// cheap, and works on every file system and with every editor's way of saving.
type stamps struct {
	files map[string]stamp
	// taken is when that was, by the clock that dates files.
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

func (s stamps) equal(other stamps) bool { return maps.Equal(s.files, other.files) }

func (s stamps) with(path string) stamps {
	wider := stamps{files: map[string]stamp{path: {}}, taken: s.taken}
	maps.Copy(wider.files, s.files)
	return wider
}

// fresh returns how the same files look now.
func (s stamps) fresh() stamps {
	now := stamps{files: map[string]stamp{}, taken: time.Now()}
	for path := range s.files {
		now.files[path] = stampOf(path)
	}
	return now
}

// keep returns stamps for some paths, as of the time of s. A file that was saved
// while it was being loaded then counts as changed.
func (s stamps) keep(paths []string) stamps {
	kept := stamps{files: map[string]stamp{}, taken: s.taken}
	for _, path := range paths {
		if old, known := s.files[path]; known {
			kept.files[path] = old
			continue
		}
		first := stampOf(path)
		if first.modified.After(s.taken) && !first.modified.After(time.Now()) {
			first = stamp{}
		}
		kept.files[path] = first
	}
	return kept
}

// Reload has every script loaded anew, and the folders searched again.
func (h *Host) Reload() {
	h.findSites()
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.sites {
		s.reload = true
		s.kick()
	}
}

// watchFiles reloads a script whose files have changed and then stood still for
// one look, so that half a save is not loaded.
func (h *Host) watchFiles() {
	h.findSites()
	h.mu.Lock()
	sites := slices.Clone(h.sites)
	h.mu.Unlock()
	for _, s := range sites {
		h.mu.Lock()
		loaded := s.files
		h.mu.Unlock()
		now := loaded.fresh()
		h.mu.Lock()
		if !now.equal(s.files) && now.equal(s.seen) && !s.loading && !s.gone {
			s.reload = true
		}
		s.seen = now
		h.mu.Unlock()
	}
}

// findSites starts the scripts that have appeared in a folder. It ends those that
// have been gone for two looks, since some editors save by removing first.
func (h *Host) findSites() {
	paths, err := h.Scripts.Find(h.paths)
	h.mu.Lock()
	defer h.mu.Unlock()
	if err != nil {
		h.report(nil, "script", "", err)
		return
	}
	for _, s := range h.sites {
		gone := !slices.Contains(paths, s.path)
		s.removed, s.gone = s.removed || gone && s.gone, gone
	}
	for _, path := range paths {
		if !slices.ContainsFunc(h.sites, func(s *site) bool { return s.path == path }) {
			h.sites = append(h.sites, h.newSite(path))
		}
	}
	h.sites = slices.DeleteFunc(h.sites, func(s *site) bool {
		if !s.removed || s.working || h.stopping.Err() != nil {
			return false
		}
		h.Log.Info("site ended, as its script is gone", "site", s.name(), "path", s.path)
		h.work.Go(s.close)
		return true
	})
}
