package host

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/buses"
	"meterhost/engine/clock/trust"
	"meterhost/store/problem"
)

const (
	// longestSleep lets the loop see a step of the wall clock.
	longestSleep = 500 * time.Millisecond
	// filesEvery is just under two sleeps.
	filesEvery  = 900 * time.Millisecond
	upkeepEvery = time.Minute
)

// loop is what the host's loop remembers from one tick to the next.
type loop struct {
	clockChanges *trust.Follower
	// troubledBuses has the names of those that needed attention at the latest review.
	troubledBuses map[string]bool

	files, clock, upkeep chore
}

// chore is a duty that runs beside the loop, one run at a time.
type chore struct {
	running atomic.Bool
	// dueAt is in elapsed time.
	dueAt time.Duration
}

// start runs a chore unless it is under way, and makes it due again after a while.
func (h *Host) start(c *chore, again time.Duration, run func()) {
	if c.running.Swap(true) {
		return
	}
	c.dueAt = h.Clock.Elapsed() + again
	h.work.Go(func() {
		defer c.running.Store(false)
		run()
	})
}

// Run hosts the sites until the context ends, and reloads those whose files change. It
// calls alive about twice a second while the schedule is being kept.
func (h *Host) Run(ctx context.Context, alive func()) {
	h.Begin()
	h.eachSite(func(s *site) { s.runner.SkipBacklog() })
	for ctx.Err() == nil {
		h.tick()
		if h.Clock.Elapsed() >= h.loop.files.dueAt {
			h.start(&h.loop.files, filesEvery, h.watchFiles)
		}
		alive()
		_ = h.Clock.Sleep(ctx, h.untilDue(longestSleep)) // the loop's condition sees the end
	}
}

// Begin starts to host the loaded sites on their schedules. Run calls it.
func (h *Host) Begin() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.work.BeginSchedule()
	for _, s := range h.sites {
		s.mu.Lock()
		if s.state != loading {
			s.announceLoad()
		}
		s.mu.Unlock()
	}
}

// Step is for a caller who moves the clock, in the place of Run. It does all that is due,
// and returns how long it is until more is, or an hour.
func (h *Host) Step() time.Duration {
	h.tick()
	h.work.Wait()
	return h.untilDue(time.Hour)
}

// tick starts whatever is due.
func (h *Host) tick() {
	h.keeper.Look()
	_, changes := h.loop.clockChanges.CatchUp()
	if slices.ContainsFunc(changes, trust.Change.SetBack) {
		h.loop.upkeep.dueAt = 0 // the jobs' stored progress may now lie ahead
	}
	upkeepDue := h.Clock.Elapsed() >= h.loop.upkeep.dueAt
	busTroubles, clockTrouble := h.sharedTroubles()
	h.eachSite(func(s *site) {
		// Under one hold of the lock, so that no job ends before the alarms of this instant are queued.
		if s.active() {
			s.runner.StartDue()
			s.runner.Review(clockTrouble, busTroubles)
		}
		s.wake()
		upkeepDue = upkeepDue || s.runner.ProgressIsUrgent()
	})

	if h.keeper.NeedsUpkeep() {
		h.start(&h.loop.clock, 0, h.keeper.Upkeep)
	}
	if upkeepDue {
		h.start(&h.loop.upkeep, upkeepEvery, h.upkeep)
	}
}

// untilDue returns how long it is until there is something to start, and at most limit.
func (h *Host) untilDue(limit time.Duration) time.Duration {
	now := h.Clock.Now()
	elapsed := h.Clock.Elapsed()
	wait := limit
	h.eachSite(func(s *site) {
		if s.retry.at > elapsed {
			wait = min(wait, s.retry.at-elapsed)
		}
		if s.active() {
			wait = s.runner.UntilDue(now, wait)
		}
	})
	return wait
}

// sharedTroubles returns those that are not one site's own.
func (h *Host) sharedTroubles() (ofBuses map[*buses.Bus]error, ofClock error) {
	ofBuses = h.buses.Troubles()
	h.logBusTroubles(ofBuses)
	return ofBuses, h.keeper.Trouble()
}

// logBusTroubles reports the buses that have begun or ceased to need attention.
func (h *Host) logBusTroubles(troubles map[*buses.Bus]error) {
	before := h.loop.troubledBuses
	now := map[string]bool{}
	for bus, err := range troubles {
		if !before[bus.Name] && !now[bus.Name] {
			// It is no failure of a run, since the bus stores only what it has confirmed.
			h.incidents.Note("", alarm.Bus.Named(bus.Name), err)
			code := string(problem.CodeOf(err))
			h.Log.Warn("bus needs attention", "bus", bus.Name, "code", code, "error", err.Error())
		}
		now[bus.Name] = true
	}
	for name := range before {
		if !now[name] {
			h.Log.Info("bus is sound again", "bus", name)
		}
	}
	h.loop.troubledBuses = now
}

func (h *Host) upkeep() {
	for _, s := range h.allSites() {
		s.runner.SaveProgress()
	}
	h.keeper.NoticeWithdrawal()
	h.maintainStore()
}

// maintainStore completes the catalog, and has the store write what it holds, compact its
// journal and apply retention.
func (h *Host) maintainStore() {
	for _, s := range h.allSites() {
		s.writeCatalog()
	}
	err := h.store.Maintain(h.work.UntilStop())
	if h.work.Stopping() {
		return
	}
	if err != nil {
		h.incidents.Fail("", alarm.TheStore, err)
		if h.storingFails() {
			return // it is the next success of those readings that ends the alarm
		}
	}
	h.eachSite(func(s *site) { s.runner.NoteUpkeep(err) })
}

func (h *Host) storingFails() (fails bool) {
	h.eachSite(func(s *site) { fails = fails || s.runner.StoringFails() })
	return fails
}
