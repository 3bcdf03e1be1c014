package host

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"meterhost/store/problem"
)

// Once runs every poll if asked to, and then every job or the named one. It
// forwards what there is to forward, keeps the store up, and fails if anything did.
// Marks of catch-up jobs stay as they are.
func (h *Host) Once(ctx context.Context, polls bool, only string) error {
	defer context.AfterFunc(ctx, h.stop)()
	if err := h.untrusted(); err != nil {
		return err
	}
	sites := slices.DeleteFunc(slices.Clone(h.sites), func(s *site) bool { return s.def == nil })
	var names []string
	h.mu.Lock()
	for _, s := range sites {
		for _, j := range s.def.jobs {
			names = append(names, j.Name)
		}
	}
	if only != "" && !slices.Contains(names, only) {
		h.mu.Unlock()
		return problem.Unknown("job", only, names)
	}
	for _, s := range sites {
		for _, p := range s.def.polls {
			if polls {
				s.startPoll(s.polls[p.key])
			}
		}
		for _, j := range s.def.jobs {
			if only == "" || only == j.Name {
				s.enqueue(s.jobs[j.Name], h.Clock.Now().Truncate(time.Second))
			}
		}
		s.kick()
	}
	h.mu.Unlock()
	h.settle(sites)
	_ = h.recordClock() // it reports its failure
	h.mu.Lock()
	h.review()
	h.mu.Unlock()
	h.settle(sites) // for the alarms that this has raised
	var forwarders sync.WaitGroup
	for _, s := range sites {
		for _, t := range s.targets {
			forwarders.Go(func() {
				ctx, cancel := context.WithTimeout(ctx, h.JobTimeout)
				defer cancel()
				if err := t.Drain(ctx); err != nil {
					h.mu.Lock()
					defer h.mu.Unlock()
					h.report(s, "target", t.Name(), err)
				}
			})
		}
	}
	forwarders.Wait()
	if h.untrusted() == nil {
		h.markClock(h.opened)
	}
	h.upkeep(sites) // after forwarding, which is owed the readings that retention thins
	if stored := h.opened.Health(); polls {
		h.Log.Info("polled once", "readings", stored.Readings, "values", stored.Values, "data", h.Dir)
	}
	return cmp.Or(ctx.Err(), h.failures())
}

// settle waits until the queues are empty, restarting a crashed script once for
// each run that it still owes.
func (h *Host) settle(sites []*site) {
	for again := true; again; {
		h.work.Wait()
		h.mu.Lock()
		again = false
		for _, s := range sites {
			if len(s.queue) > 0 && h.stopping.Err() == nil && s.restarts <= int64(len(s.jobs)) {
				again, s.retryAt = true, 0
				s.kick()
			}
		}
		h.mu.Unlock()
	}
}

func (h *Host) untrusted() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.trusted {
		return h.clockError()
	}
	return nil
}

func (h *Host) failures() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.failed {
		return ErrReported
	}
	return nil
}

// ErrReported stands for failures that have been logged one by one.
var ErrReported = errors.New("not everything succeeded")
