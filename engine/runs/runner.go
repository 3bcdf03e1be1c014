// Package runs carries out one site's polls and queues its jobs, when the host says that
// time has passed. It stores the site's readings, counts how each run went, and decides
// what is a trouble: status and alarms both ask here, so they agree.
//
// Read runner.go first; then polls.go and pollrun.go, jobs.go and catchup.go; then
// storing.go, troubles.go and status.go.
//
// It knows no scripts, files or protocols.
package runs

import (
	"log/slog"
	"sync"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/clock"
	"meterhost/engine/clock/trust"
	"meterhost/engine/data"
	"meterhost/engine/definition"
	"meterhost/store"
)

// Config is what a Runner works with.
type Config struct {
	// Lock is the site's. It guards the Runner and the alarms.
	Lock   *sync.Mutex
	Alarms *alarm.Board

	Clock     clock.Clock
	Keeper    *trust.Keeper
	Store     *store.Store
	Work      *Work
	Log       *slog.Logger
	Incidents *alarm.Incidents
	// LayoutFound is called with the lock, as soon as a meter has a new layout. WriteCatalog
	// is called without, once that run has ended on all its buses.
	LayoutFound  func()
	WriteCatalog func()
}

// Runner has the polls and jobs of one site, through all versions of its script. The
// caller of a method must hold the site's lock, unless the method says that it takes it.
type Runner struct {
	Config
	clockChanges *trust.Follower
	serials      data.Serials
	// savingProgress keeps a job's older progress from being stored after its newer.
	savingProgress sync.Mutex

	// site is nil until a version has been adopted.
	site *definition.Site
	// polls and jobs are in the script's order.
	polls []*poll
	jobs  []*job
	// meters has those that are polled, by name.
	meters map[string]*meterState
	// queue has the runs of jobs that are due and have not begun.
	queue []*JobRun
	// storeErr is why the latest readings did not reach the store, and upkeepErr why the
	// store's latest upkeep failed.
	storeErr  error
	upkeepErr error
}

// New returns a Runner with nothing to run.
func New(c Config) *Runner {
	return &Runner{Config: c, clockChanges: c.Keeper.Follow()}
}

// Adopt replaces the version of the site. Polls and jobs that it still has keep their next
// times and their counts. Saved is from LoadProgress.
func (r *Runner) Adopt(site *definition.Site, saved SavedProgress) {
	if r.site != nil && r.Work.OnSchedule() && !r.Work.Stopping() {
		// A poll that is due now may have another schedule in the new version.
		r.Keeper.Look()
		r.startDuePolls(r.followClock().Now)
	} else {
		r.followClock()
	}
	if r.site != nil && r.site.Name != site.Name {
		r.polls = nil
		r.jobs = nil
		r.meters = nil
	}
	r.site = site
	r.Alarms.Site = site.Name
	now := r.Clock.Now()
	r.adoptPolls(now)
	r.adoptJobs(saved, now)
	r.forgetAlarmsOfUndeclared()
}

// StartDue starts the polls and queues the jobs that were due at the Keeper's latest look.
func (r *Runner) StartDue() {
	sight := r.followClock()
	r.startDuePolls(sight.Now) // also on a wrong clock: the readings are dated later
	if sight.Trusted {
		r.queueDueJobs(sight.Now)
	}
}

// followClock adjusts the timetables to what the clock has done.
func (r *Runner) followClock() trust.Sight {
	sight, changes := r.clockChanges.CatchUp()
	for _, change := range changes {
		for _, p := range r.polls {
			p.followClock(change)
		}
		for _, j := range r.jobs {
			j.followClock(change)
			r.moveProgress(j, change)
		}
	}
	return sight
}

// UntilDue returns how long it is until there is something to start, and at most limit.
func (r *Runner) UntilDue(now time.Time, limit time.Duration) time.Duration {
	wait := limit
	for _, p := range r.polls {
		wait = min(wait, p.timetable.Next().Sub(now))
	}
	if len(r.jobs) == 0 {
		return wait
	}
	trusted := r.Keeper.Trusted()
	elapsed := r.Clock.Elapsed()
	for _, j := range r.jobs {
		if trusted {
			wait = min(wait, j.timetable.Next().Sub(now))
		}
		if j.retryAt > elapsed {
			wait = min(wait, j.retryAt-elapsed)
		}
	}
	return wait
}
