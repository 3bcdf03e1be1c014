package host

import (
	"context"
	"errors"
	"strings"
	"time"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Load opens the store and loads the scripts among some files and folders. Its error
// joins those of the scripts that failed; the others can still be run. Frames are
// traced if ctx has a tracer.
func (h *Host) Load(ctx context.Context, paths []string) error {
	scripts, err := h.Scripts.Find(paths)
	if err != nil {
		return err
	}
	if len(scripts) == 0 {
		return problem.Invalidf("there is no site script in %s", strings.Join(paths, ", ")).
			WithHint("`meterhost init` writes one")
	}
	h.store, err = h.Store()
	if err != nil {
		return err
	}
	if err := h.keeper.Start(h.store); err != nil {
		return err
	}
	h.work.Trace(protocol.TracerOf(ctx))
	var sites []*site
	for _, path := range scripts {
		sites = append(sites, h.newSite(path))
	}
	h.mu.Lock()
	h.paths = paths
	h.sites = sites
	h.mu.Unlock()

	defer context.AfterFunc(ctx, h.Abort)()
	h.loadAll(sites)
	var errs []error
	h.eachSite(func(s *site) { errs = append(errs, s.lastLoad.err) })
	return errors.Join(errs...)
}

// loadAll goes in order, so that of two scripts that clash it is always the later that
// fails. An impatient host gives each a second before it begins the next, and stops
// waiting once there is something to host.
func (h *Host) loadAll(sites []*site) {
	var loads []<-chan struct{}
	for _, s := range sites {
		loaded := s.startFirstLoad()
		h.await(loaded, func() bool { return true })
		loads = append(loads, loaded)
	}
	for _, loaded := range loads {
		h.await(loaded, h.Scheduled)
	}
}

// await waits for a load. An impatient host asks each second whether to go on without.
func (h *Host) await(loaded <-chan struct{}, goOn func() bool) {
	for {
		select {
		case <-loaded:
			return
		case <-time.After(time.Second):
			if h.Impatient && goOn() {
				return
			}
		}
	}
}

// Scheduled reports whether there is anything to host: a poll, a job, a target,
// or a script that has some and failed for a reason that may pass.
func (h *Host) Scheduled() (scheduled bool) {
	h.eachSite(func(s *site) {
		hasSchedules := s.running != nil && s.running.Schedules() > 0
		if hasSchedules || s.lastLoad.worthWaitingFor() {
			scheduled = true
		}
	})
	return scheduled
}
