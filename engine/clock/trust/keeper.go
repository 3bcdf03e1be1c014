// Package trust decides whether the wall clock can be believed, and keeps wrong times out
// of bills. A small computer has no clock battery, so it starts in the past and is set
// later; and any clock may be set wrongly for a while.
//
// The Keeper looks at the clock (watch.go), and judges each stretch between two steps
// (history.go, verdicts.go). Readings get their times through it (stamp.go). It excludes
// those whose times turn out to be wrong (exclusions.go), and tells schedules of each step
// (follower.go).
//
// It knows sites by their names only, and no polls, jobs or meters.
package trust

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"meterhost/engine/clock"
	"meterhost/store"
	"meterhost/store/problem"
)

// Config describes a Keeper.
type Config struct {
	Clock clock.Clock
	Log   *slog.Logger
	// Believe believes a clock that is behind what an earlier run has seen.
	Believe bool
	Reports Reports
	// Go starts work that the owner waits for.
	Go func(func())
}

// Reports takes what a Keeper has to say. An empty site stands for all. Its methods must
// not call the Keeper.
type Reports interface {
	ClockFailed(site string, err error)
	// ClockRecovered takes the place of a failure that has turned out to cost nothing.
	ClockRecovered(site string, err error)
	StoreFailed(err error)
}

// Keeper watches one clock for one store. It is safe for concurrent use. Until Start it
// believes the clock, as a command with no host does.
type Keeper struct {
	config Config
	// recordMu admits one of those who bring the store in line with the history.
	recordMu sync.Mutex
	// datingLate counts the batches of undated readings on their way to the store.
	datingLate sync.WaitGroup

	mu sync.Mutex
	// store and watch are set by Start.
	store   *store.Store
	watch   *watch
	stopped bool
	// latest is the latest look, with the verdict of the history.
	latest     Sight
	lastChange *changeLink
	history    history
	undated    undatedReadings
	// appending counts the batches of readings on their way to the store.
	appending int
	// steppedAt is the uptime at which the latest step was noticed.
	steppedAt time.Duration
	// loss is what a wrong clock has last cost, at the elapsed time lossAt.
	loss   error
	lossAt time.Duration
	// staleStoreError is the time of the store's last error before the clock went back.
	staleStoreError time.Time
	// checkpointAt is the elapsed time at which the next checkpoint is due, and retryAt the
	// earliest for another try after a failure to store.
	checkpointAt time.Duration
	retryAt      time.Duration
}

// New returns a Keeper that does not watch the clock yet.
func New(c Config) *Keeper {
	return &Keeper{config: c, latest: Sight{Trusted: true}, lastChange: &changeLink{}}
}

// Start begins to watch the clock, from what earlier runs have left in the store.
func (k *Keeper) Start(db *store.Store) error {
	history, err := loadHistory(db)
	if err != nil {
		return err
	}
	var floor time.Time
	if !k.config.Believe {
		floor, err = loadFloor(db, &history)
		if err != nil {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.store = db
	k.watch = newWatch(k.config.Clock, floor)
	k.latest = k.watch.look()
	k.history = history
	place, _ := db.Sequence()
	k.history.resume(k.latest.Now, place)
	k.history.see(k.latest, place)
	return nil
}

// Look reads the clock, and deals with a step. Followers learn of that when they next ask.
func (k *Keeper) Look() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.look()
}

// look needs the mutex.
func (k *Keeper) look() time.Time {
	sight := k.watch.look()
	if sight.Step != 0 {
		k.noteStep(sight.Step)
	}
	place, complete := k.store.Sequence()
	believable := k.history.see(sight, place)
	if believable && !sight.Trusted {
		k.watch.floor = sight.Now // the floor has proved to come from a wrong clock
		sight.Trusted = true
	}
	if complete && k.appending == 0 {
		k.history.completeAll(place, k.history.past())
	}
	if !sight.Trusted {
		k.config.Reports.ClockFailed("", k.behindError())
	}

	regained := sight.Trusted && !k.latest.Trusted
	k.latest = sight
	if regained || sight.Step != 0 {
		k.announce(Change{Now: sight.Now, Step: sight.Step, Regained: regained})
	}
	if regained {
		k.storeUndated(sight)
	}
	return sight.Now
}

func (k *Keeper) noteStep(step time.Duration) {
	k.steppedAt = Uptime(k.config.Clock)
	direction := "forward"
	if step < 0 {
		direction = "back"
	}
	k.config.Log.Warn("the clock was set", "direction", direction, "by", step.Round(time.Second))
	if step < -Slack {
		k.staleStoreError = k.store.Health().LastErrorTime
		k.checkpointAt = 0 // the stored checkpoint may be a time that has not passed after all
	}
}

// Trusted reports whether the clock was believed at the latest look.
func (k *Keeper) Trusted() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.latest.Trusted
}

// Check says why the clock is not believed, or is nil.
func (k *Keeper) Check() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.latest.Trusted {
		return k.behindError()
	}
	return nil
}

const behindCure = "set the clock; if it is right, start once with --trust-clock"

func (k *Keeper) behindError() error {
	floor := k.watch.floor.UTC().Format(time.RFC3339)
	const text = "the clock is behind %s, which has passed, so no reading is stored and no job runs"
	err := problem.New(problem.Failed, text, floor)
	if k.undated.dropped > 0 {
		err.Message += "; as no more can wait in memory, new readings are dropped"
	}
	return err.WithHint(behindCure)
}

// Trouble says why readings are being lost or doubted for their times, or is nil.
func (k *Keeper) Trouble() error {
	// lingering is how long a loss is a trouble, so that a monitor sees it.
	const lingering = time.Minute
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.latest.Trusted {
		return k.behindError()
	}
	if s := k.excludingNow(); s != nil {
		const text = "the clock was set back, and readings are kept out of bills until it reaches %s again"
		return problem.New(problem.Failed, text, s.To.Format(time.RFC3339)).
			WithHint("if it is wrong now, set it; `meterhost correct list` shows the exclusion")
	}
	if away := k.history.awayFromSynchronised(); away != 0 {
		const text = "the clock was synchronised, and has been set by %v"
		return problem.New(problem.Failed, text, away.Round(time.Second)).
			WithHint("synchronise it again or, if it is right, restart meterhost")
	}
	if k.history.unfiled() {
		return problem.New(problem.Failed, "the clock was set, and the exclusions for that are yet to be stored")
	}
	if k.config.Clock.Elapsed() < k.lossAt+lingering {
		return k.loss
	}
	return nil
}

// reportLoss says what a wrong clock has cost a site, or with no name all. It needs the mutex.
func (k *Keeper) reportLoss(site string, err error) {
	k.loss = err
	k.lossAt = k.config.Clock.Elapsed()
	k.config.Reports.ClockFailed(site, err)
}

// StaleStoreError reports whether the store's last error is from before the clock went
// back. It must not count as recent when the clock comes to that time again.
func (k *Keeper) StaleStoreError(at time.Time) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return at.Equal(k.staleStoreError)
}

// HasStamped reports whether a site has lately had readings with the clock's times.
func (k *Keeper) HasStamped(site string) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.history.hasStamped(site)
}

// Stop acts on a step in the last moments, and saves the history for the next run. It
// fails if readings never got a time, or if doubted ones are left in bills.
func (k *Keeper) Stop() error {
	k.mu.Lock()
	if k.watch == nil {
		k.mu.Unlock()
		return nil
	}
	k.look()
	k.stopped = true
	k.history.unsaved = true
	k.mu.Unlock()
	k.datingLate.Wait()
	recordErr := k.Record()

	k.mu.Lock()
	defer k.mu.Unlock()
	var errs []error
	if lost := len(k.undated.readings) + k.undated.dropped; lost > 0 {
		const text = "%d readings are lost, since the clock was never set"
		errs = append(errs, problem.New(problem.Failed, text, lost).WithHint(behindCure))
	}
	if recordErr != nil && k.history.unfiled() {
		const text = "the clock was set, and the exclusions for that are not stored (%w)"
		const cure = "check the readings around that time, and use `meterhost correct`"
		errs = append(errs, problem.New(problem.Storage, text, recordErr).WithHint(cure))
	}
	return errors.Join(errs...)
}
