// Package host owns the buses, meters, schedules and the store, and serves the
// operations of package api to every caller. Scripts and drivers reach it through
// interfaces: it knows no JavaScript.
package host

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/data"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/schedule"
	"meterhost/store"
	"meterhost/store/problem"
)

// Models loads drivers.
type Models interface {
	// Load takes a built-in name or a path, and also returns the files it read.
	Load(name string) (*meter.Model, []string, error)
	All() ([]*meter.Model, error)
}

// Scripts runs site scripts.
type Scripts interface {
	// Find returns the site scripts among some files and folders.
	Find(paths []string) ([]string, error)
	// Start starts an empty process, whose calls go to session.
	Start(session api.Caller) (Script, error)
}

// Script is a script's process. A call whose context ends returns soon, if need
// be by ending the process.
type Script interface {
	api.Caller
	// Err says why the process has ended, and is nil while it runs.
	Err() error
	Close()
}

// Config describes a host.
type Config struct {
	Version string
	Dir     string
	// ExportDir is exports in Dir by default.
	ExportDir string
	Clock     clock.Clock
	Log       *slog.Logger
	// Print takes what scripts give to console.log.
	Print   func(site, text string)
	Models  Models
	Scripts Scripts

	// AllowWrites lets hosted scripts write to meters.
	AllowWrites bool
	// JobTimeout limits a run of a job, a hook or a script's top level.
	JobTimeout time.Duration
	// TrustClock believes a clock that is behind the stored readings.
	TrustClock bool
	// Impatient lets Load return while a slow script is still loading, if another
	// has something to host.
	Impatient bool
	// NoSync does not wait for the disk.
	NoSync bool
	// Simulate puts simulated meters on every bus, and sends nothing anywhere.
	Simulate bool
}

// DefaultJobTimeout is the JobTimeout of a Config that has none.
const DefaultJobTimeout = time.Minute

// Host is a data folder with its buses and sites.
type Host struct {
	Config
	started time.Time
	lines   lines

	// adopting keeps two scripts from taking one site name, and marking an older
	// mark from being stored after a newer.
	adopting, marking sync.Mutex

	// exclusionMu admits one of those who bring the store in line with the clock's history.
	exclusionMu sync.Mutex

	data *data.Folder
	// opened is set by Load.
	opened *store.Store

	// work counts the polls, jobs and loads under way. They run under ctx, which
	// outlives the signal to stop by the grace period; stopping ends with that signal.
	work     sync.WaitGroup
	ctx      context.Context
	abort    context.CancelFunc
	stopping context.Context
	stop     context.CancelFunc

	// mu guards the rest, and everything in the sites.
	mu        sync.Mutex
	hosting   bool
	paths     []string
	sites     []*site
	watch     *schedule.Watch
	trusted   bool
	history   clockHistory
	undated   undated
	incidents []api.Incident
	chores    chores
	rehearsal Rehearsal
	// steppedAt is the uptime at which the latest step of the clock was noticed, and
	// clockLoss what a wrong clock has last cost.
	steppedAt time.Duration
	clockLoss loss
	// outdatedStoreError is the time of the store's last error before the clock went back.
	// It must not count as recent when the clock comes to that time again.
	outdatedStoreError time.Time
	// appending counts the batches of readings on their way to the store.
	appending int
	// failed says that a failure has been reported.
	failed bool
	// upkeepErr is why the store's latest upkeep failed.
	upkeepErr error
	// troubledBuses has the names of those that needed attention at the latest review.
	troubledBuses map[string]bool
	// abandoned counts the meters that were still to be read when the grace period ended.
	abandoned int
}

// New returns a host that has opened nothing yet.
func New(c Config) *Host {
	c.ExportDir = cmp.Or(c.ExportDir, filepath.Join(c.Dir, "exports"))
	c.JobTimeout = cmp.Or(c.JobTimeout, DefaultJobTimeout)
	h := &Host{Config: c, started: c.Clock.Now(), trusted: true}
	h.data = data.NewFolder(data.Config{
		Dir: c.Dir, ExportDir: c.ExportDir, Clock: c.Clock, Log: c.Log, NoSync: c.Simulate || c.NoSync, Exported: h.exported,
	})
	h.lines = lines{host: h, byKey: map[string]*line{}}
	h.rehearsal = Rehearsal{Files: map[string]int{}, Requests: map[string]int{}}
	h.ctx, h.abort = context.WithCancel(context.Background())
	h.stopping, h.stop = context.WithCancel(h.ctx)
	return h
}

// grace is how long Finish lets the work in hand go on. systemd waits 90 s.
const grace = 75 * time.Second

// Finish starts nothing more, and waits for the polls and jobs under way.
func (h *Host) Finish() {
	h.mu.Lock()
	h.stop()
	h.mu.Unlock()
	defer time.AfterFunc(grace, h.abort).Stop()
	h.work.Wait()
}

// Close finishes the work in hand, and releases everything. It fails if readings that
// were due are not in the store.
func (h *Host) Close() error {
	h.Finish()
	h.abort()
	for _, s := range h.sites {
		s.close()
	}
	h.work.Wait()
	clockErr := h.leaveClock()
	if h.hosting && h.trusted {
		h.markClock(h.opened)
	}
	return errors.Join(h.unstoredAtEnd(), clockErr, h.data.Close())
}

// leaveClock acts on a step in the host's last moments, and saves the clock's history for
// the next run. It fails if doubted readings are left in bills.
func (h *Host) leaveClock() error {
	if h.watch == nil {
		return nil
	}
	h.mu.Lock()
	h.look()
	h.history.unsaved = true
	h.mu.Unlock()
	h.work.Wait()
	err := h.recordClock()
	if err != nil && h.history.unfiled() {
		return problem.New(problem.Storage, "the clock was set, and the exclusions for that are not stored (%w)", err).
			WithHint("check the readings around that time, and use `meterhost correct`")
	}
	return nil
}

func (h *Host) unstoredAtEnd() error {
	var errs []error
	if lost := len(h.undated.readings) + h.undated.dropped; lost > 0 {
		errs = append(errs, problem.New(problem.Failed, "%d readings are lost, since the clock was never set", lost).
			WithHint("set the clock; if it is right, start once with --trust-clock"))
	}
	if h.abandoned > 0 {
		errs = append(errs, problem.New(problem.Failed,
			"%d readings were not taken, since their polls had not ended %v after the signal to stop", h.abandoned, grace))
	}
	return errors.Join(errs...)
}

// Store opens the store for writing.
func (h *Host) Store() (*store.Store, error) { return h.data.Writable() }

func (h *Host) exported(e data.Exported) {
	if e.New && !h.Simulate {
		h.Log.Info("exported", "site", e.Site, "path", e.Path)
	}
	h.tally(func(r *Rehearsal) { r.Files[e.Path]++ })
}
