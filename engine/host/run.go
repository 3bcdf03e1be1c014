package host

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// Load opens the store and loads the scripts among some files and folders. Err
// joins the errors of those that failed; the others can still be run. Frames are
// traced if ctx has a tracer.
func (h *Host) Load(ctx context.Context, paths []string) error {
	found, err := h.Scripts.Find(paths)
	if err != nil {
		return err
	}
	if len(found) == 0 {
		return problem.Invalidf("there is no site script in %s", strings.Join(paths, ", ")).WithHint("`meterhost init` writes one")
	}
	h.opened, err = h.Store()
	if err != nil {
		return err
	}
	if err := h.watchClock(); err != nil {
		return err
	}
	h.mu.Lock()
	h.paths, h.ctx = paths, protocol.WithTracer(h.ctx, protocol.TracerOf(ctx))
	for _, path := range found {
		h.sites = append(h.sites, h.newSite(path))
	}
	sites := slices.Clone(h.sites)
	h.mu.Unlock()
	defer context.AfterFunc(ctx, h.abort)()
	// In order, so that of two scripts that clash it is always the later that fails.
	var loads []chan struct{}
	for _, s := range sites {
		loads = append(loads, s.startLoading())
		h.await(loads[len(loads)-1], func() bool { return true })
	}
	for _, done := range loads {
		h.await(done, h.Scheduled)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	var errs []error
	for _, s := range sites {
		errs = append(errs, s.loadErr)
	}
	return errors.Join(errs...)
}

func (s *site) startLoading() chan struct{} {
	h, done := s.host, make(chan struct{})
	h.mu.Lock()
	defer h.mu.Unlock()
	s.reload, s.working, s.loading = false, true, true
	h.work.Go(func() {
		defer close(done)
		s.loadFiles()
		h.mu.Lock()
		defer h.mu.Unlock()
		s.working = false
	})
	return done
}

// await waits for a load. An impatient host asks each second whether to go on without.
func (h *Host) await(done <-chan struct{}, enough func() bool) {
	for {
		select {
		case <-done:
			return
		case <-time.After(time.Second):
			if h.Impatient && enough() {
				return
			}
		}
	}
}

// Scheduled reports whether there is anything to host: a poll, a job, a target,
// or a script that failed for a reason that may pass.
func (h *Host) Scheduled() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.ContainsFunc(h.sites, func(s *site) bool {
		return s.def != nil && len(s.def.polls)+len(s.def.jobs)+len(s.def.targets) > 0 || s.loadErr != nil && s.stalled
	})
}

// chores says when, in elapsed time, each regular duty is next due.
type chores struct {
	files, maintain, mark time.Duration
	busy, watching        bool
	// recording says that the clock's history is being acted on, and record is the earliest
	// time for that after a failure.
	recording bool
	record    time.Duration
}

// Run hosts the sites until the context ends. It calls alive about twice a second
// while the schedule is being kept.
func (h *Host) Run(ctx context.Context, alive func()) {
	// Short sleeps let the loop see a step of the wall clock.
	const longest = 500 * time.Millisecond
	h.begin()
	h.skipBacklog()
	for ctx.Err() == nil {
		h.tick()
		alive()
		_ = h.Clock.Sleep(ctx, min(h.due().Sub(h.Clock.Now()), longest)) // the loop's condition sees the end
	}
}

func (h *Host) begin() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.hosting = true
	for _, s := range h.sites {
		if s.loadErr != nil {
			h.report(s, "script", s.path, s.loadErr)
		} else if !h.Simulate && !s.loading {
			s.logLoaded()
		}
	}
}

// skipBacklog has a poll that fell due while other sites were loading run now. It has
// missed nothing, since it was not yet being hosted.
func (h *Host) skipBacklog() {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := h.Clock.Now()
	for _, s := range h.sites {
		for _, p := range s.polls {
			if p.Next.Before(now) {
				p.Next = now
			}
		}
	}
}

// tick starts whatever is due.
func (h *Host) tick() {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := h.look()
	unsaved := false
	for _, s := range h.sites {
		if s.def != nil && !s.removed {
			s.startPolls(now) // also on a wrong clock: the readings are dated later
			if h.trusted {
				s.queueJobs(now)
			}
		}
		s.kick()
		for _, j := range s.jobs {
			unsaved = unsaved || j.unsaved && j.unproven && s.unstored == nil
		}
	}
	h.review()
	h.startChores(h.Clock.Elapsed(), unsaved)
}

// due returns when there is next something to start, and at most an hour from now.
func (h *Host) due() time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	now, elapsed := h.Clock.Now(), h.Clock.Elapsed()
	wait := time.Hour
	retry := func(at time.Duration) {
		if at > elapsed {
			wait = min(wait, at-elapsed)
		}
	}
	for _, s := range h.sites {
		if retry(s.retryAt); s.removed {
			continue
		}
		for _, p := range s.polls {
			wait = min(wait, p.Next.Sub(now))
		}
		for _, j := range s.jobs {
			if retry(j.retryAt); h.trusted {
				wait = min(wait, j.Next.Sub(now))
			}
		}
	}
	return now.Add(wait)
}

func (h *Host) startChores(elapsed time.Duration, unsaved bool) {
	c := &h.chores
	start := func(running *bool, chore func()) {
		*running = true
		h.work.Go(func() {
			chore()
			h.mu.Lock()
			defer h.mu.Unlock()
			*running = false
		})
	}
	if elapsed >= c.files && !c.watching && !h.Simulate {
		c.files = elapsed + 900*time.Millisecond
		start(&c.watching, h.watchFiles)
	}
	if (h.history.unsaved || h.history.unfiled()) && elapsed >= c.record && !c.recording {
		start(&c.recording, func() {
			if h.recordClock() != nil {
				h.mu.Lock()
				defer h.mu.Unlock()
				c.record = elapsed + 10*time.Second
			}
		})
	}
	if (elapsed >= c.maintain || unsaved) && !c.busy {
		mark := elapsed >= c.mark && h.trusted
		if c.maintain = elapsed + time.Minute; mark {
			c.mark = elapsed + markEvery
			h.history.unsaved = true // for the time that the present stretch has reached
		}
		sites := slices.Clone(h.sites)
		start(&c.busy, func() { h.maintain(sites, mark) })
	}
}

func (h *Host) maintain(sites []*site, mark bool) {
	for _, s := range sites {
		s.saveMarks()
	}
	if mark && !h.Simulate {
		h.markClock(h.opened)
	}
	h.noticeWithdrawal()
	h.upkeep(sites)
}

// upkeep completes the catalog, and has the store write what it holds, compact its
// journal and apply retention.
func (h *Host) upkeep(sites []*site) {
	for _, s := range sites {
		s.catalogue()
	}
	err := h.opened.Maintain(h.stopping)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stopping.Err() == nil {
		h.noteUpkeep(err)
	}
}
