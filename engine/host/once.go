package host

import (
	"context"
	"errors"
	"sync"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/definition"
)

// ErrReported stands for failures that have been logged one by one.
var ErrReported = errors.New("not everything succeeded")

// Once runs every poll if asked to, and then every job or only the named one. It forwards
// what there is to forward, keeps the store up, and fails if anything did. It does not
// move the progress of jobs that catch up.
func (h *Host) Once(ctx context.Context, polls bool, onlyJob string) error {
	return h.OnceFor(ctx, polls, onlyJob, "")
}

// OnceFor is Once with the time for which the jobs run, as in api.JobRequest.
func (h *Host) OnceFor(ctx context.Context, polls bool, onlyJob, due string) error {
	defer context.AfterFunc(ctx, h.work.Stop)()
	if err := h.keeper.Check(); err != nil {
		return err
	}
	if err := h.checkJobName(onlyJob); err != nil {
		return err
	}
	dueByScript, err := h.dueTimes(onlyJob, due)
	if err != nil {
		return err
	}
	h.eachSite(func(s *site) {
		if !s.active() {
			return
		}
		if polls {
			s.runner.StartAllPolls()
		}
		s.runner.QueueJobs(onlyJob, dueByScript[s.path])
		s.wake()
	})
	h.settle()
	_ = h.keeper.Record() // it reports its failure
	h.review()
	h.settle() // for the alarms that the review has raised

	h.drainTargets(ctx)
	h.keeper.Checkpoint()
	h.maintainStore() // after forwarding, which is owed the readings that retention thins
	if polls {
		stored := h.store.Health()
		h.Log.Info("polled once", "readings", stored.Readings, "values", stored.Values, "data", h.Dir)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if h.incidents.AnyFailed() {
		return ErrReported
	}
	return nil
}

func (h *Host) checkJobName(name string) error {
	var jobs []*definition.Job
	for _, site := range h.Sites() {
		if site.Job(name) != nil {
			return nil
		}
		jobs = append(jobs, site.Jobs...)
	}
	if name == "" {
		return nil
	}
	return unknownJob(name, jobs)
}

// dueTimes reads a time in the zone of each site that will run a job, by its script.
func (h *Host) dueTimes(onlyJob, text string) (map[string]time.Time, error) {
	times := map[string]time.Time{}
	for _, site := range h.Sites() {
		if onlyJob != "" && site.Job(onlyJob) == nil {
			continue
		}
		due, err := h.parseDue(text, site.Zone)
		if err != nil {
			return nil, err
		}
		times[site.Script] = due
	}
	return times, nil
}

// review brings every site's alarms up to date.
func (h *Host) review() {
	busTroubles, clockTrouble := h.sharedTroubles()
	h.eachSite(func(s *site) {
		if s.active() {
			s.runner.Review(clockTrouble, busTroubles)
		}
	})
}

// settle waits until no job or alarm is left. A script that has crashed is restarted at
// once, but no more often than it has jobs.
func (h *Host) settle() {
	for again := true; again; {
		h.work.Wait()
		again = false
		h.eachSite(func(s *site) {
			owed := s.runner.QueuedJobs()+s.alarms.Waiting() > 0
			if owed && !h.work.Stopping() && s.restarts <= int64(len(s.running.Jobs)) {
				again = true
				s.retry.at = 0
				s.wake()
			}
		})
	}
}

func (h *Host) drainTargets(ctx context.Context) {
	var drains sync.WaitGroup
	h.eachSite(func(s *site) {
		name := s.name()
		for _, t := range s.targets {
			drains.Go(func() {
				ctx, cancel := context.WithTimeout(ctx, h.JobTimeout)
				defer cancel()
				if err := t.Drain(ctx); err != nil {
					h.incidents.Fail(name, alarm.Target.Named(t.Name()), err)
				}
			})
		}
	})
	drains.Wait()
}
