package host

import (
	"slices"

	"meterhost/engine/alarm"
)

// Reload has every script loaded anew, and the folders searched again.
func (h *Host) Reload() {
	h.findSites()
	h.eachSite(func(s *site) {
		s.files.Touch()
		s.wake()
	})
}

// watchFiles looks for scripts that have appeared, gone or changed. The next tick loads them.
func (h *Host) watchFiles() {
	h.findSites()
	for _, s := range h.allSites() {
		s.lookAtFiles()
	}
}

// lookAtFiles takes the lock, but not while it waits for the disk.
func (s *site) lookAtFiles() {
	s.mu.Lock()
	loaded := s.files.Loaded()
	s.mu.Unlock()
	now := loaded.Retake()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state != loading {
		s.files.See(now)
	}
}

// noticeEdit has a script that was saved a moment ago loaded before the next job. It takes the lock.
func (s *site) noticeEdit() {
	s.lookAtFiles()
	s.lookAtFiles() // a change counts once it has stood still for one look
}

// findSites adds a site for each script that has appeared, and ends those whose script is gone.
func (h *Host) findSites() {
	scripts, err := h.Scripts.Find(h.paths)
	if err != nil {
		h.incidents.Fail("", alarm.Script.Named(""), err)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	known := map[string]bool{}
	var sites []*site
	for _, s := range h.sites {
		known[s.path] = true
		over := s.seePresent(slices.Contains(scripts, s.path))
		if over && !h.work.Stopping() {
			h.work.Go(s.end)
		} else {
			sites = append(sites, s)
		}
	}
	for _, path := range scripts {
		if !known[path] {
			sites = append(sites, h.newSite(path))
		}
	}
	h.sites = sites
}

// seePresent notes whether the script is there, and reports whether the site has ended.
// It takes the lock.
func (s *site) seePresent(present bool) (over bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files.SeePresent(present) {
		s.state = s.state.afterRemoval()
	}
	return s.state == ended
}

// end closes a site whose script is gone. It takes the lock.
func (s *site) end() {
	s.mu.Lock()
	s.host.Log.Info("site ended, as its script is gone", "site", s.name(), "path", s.path)
	s.mu.Unlock()
	s.close()
}
