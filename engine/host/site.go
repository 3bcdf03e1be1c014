package host

import (
	"path/filepath"
	"strings"
	"sync"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/data"
	"meterhost/engine/definition"
	"meterhost/engine/filewatch"
	"meterhost/engine/runs"
)

// state is where a site is in its life. At most one worker at a time loads a site and runs
// its jobs and hooks. Polls need no worker, and go on until the script is gone.
//
//	idle ⇄ loading, working
//	 ↓        ↓                 the script is gone
//	ended ← ending
type state int

const (
	// idle has no worker.
	idle state = iota
	// loading has a worker that loads the script's files.
	loading
	// working has a worker that runs a job or a hook, or restarts the script's process.
	working
	// ending has lost its script, and its worker has yet to finish.
	ending
	// ended has neither, and is about to be closed.
	ended
)

func (s state) gone() bool { return s == ending || s == ended }

func (s state) afterRemoval() state {
	if s == idle || s == ended {
		return ended
	}
	return ending
}

// site is one script file that is being hosted. Its methods need its lock, unless they
// say that they take it.
type site struct {
	host *Host
	path string

	// mu guards the rest, with all that is inside the runner and the alarms.
	mu     sync.Mutex
	state  state
	files  *filewatch.Watch
	alarms *alarm.Board
	runner *runs.Runner

	// running is nil until the script has loaded once.
	running *version
	// lastLoad is the latest try to load the files, which may be newer than what runs.
	lastLoad loadAttempt
	// script is nil while the process is down, for the reason in crash, and for a site
	// that needs none.
	script   Script
	crash    error
	restarts int64
	retry    backOff

	// requests has the runs that commands have asked for, and that have not begun.
	requests []*request

	targets []*target
	// catalogOutdated says that the store has yet to be told of what runs, or of a layout.
	catalogOutdated bool
}

// version is a script that has loaded to its end.
type version struct {
	*definition.Site
	// code is what has been made of its files, which a restart loads again.
	code     string
	loadedAt time.Time
}

func (h *Host) newSite(path string) *site {
	s := &site{host: h, path: path, files: filewatch.New(path)}
	s.alarms = alarm.NewBoard(s.defaultName(), h.incidents, s.wake)
	s.runner = runs.New(runs.Config{
		Lock:         &s.mu,
		Alarms:       s.alarms,
		Clock:        h.Clock,
		Keeper:       h.keeper,
		Store:        h.store,
		Work:         h.work,
		Log:          h.Log,
		Incidents:    h.incidents,
		LayoutFound:  func() { s.catalogOutdated = true },
		WriteCatalog: s.writeCatalog,
	})
	return s
}

// defaultName is the file's name without its ending. It needs no lock.
func (s *site) defaultName() string {
	return strings.TrimSuffix(filepath.Base(s.path), filepath.Ext(s.path))
}

func (s *site) name() string { return s.alarms.Site }

// active reports whether the site has something to run.
func (s *site) active() bool { return s.running != nil && !s.state.gone() }

// needsScript reports whether anything will run in the script's process. If not, that is
// ended to save memory.
func (s *site) needsScript() bool {
	return s.running != nil && (len(s.running.Jobs) > 0 || s.alarms.Hooked())
}

// ownScript is the subject of what goes wrong with the script as a whole.
func (s *site) ownScript() alarm.Subject { return alarm.Script.Named(s.path) }

// writeCatalog tells the store of the site as it is now, if need be. If the disk is full or
// the clock is wrong, upkeep does it again, and the polls start all the same. It takes the lock.
func (s *site) writeCatalog() {
	if err := s.host.data.Declare(s.takeCatalog); err != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.catalogOutdated = true
		s.alarms.Report(alarm.TheStore, err)
	}
}

// takeCatalog takes the lock.
func (s *site) takeCatalog() (_ *data.Declaration, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.catalogOutdated || !s.active() {
		return nil, now
	}
	if s.host.keeper.Trusted() {
		now = s.host.Clock.Now()
		s.catalogOutdated = false
	}
	return s.running.Catalog(s.runner.Layouts()), now
}

// close releases a site that has no worker. It takes the lock.
func (s *site) close() {
	s.mu.Lock()
	if count := s.alarms.Waiting(); count > 0 {
		const text = "alarms are dropped, as the site has ended before its hooks were called"
		s.host.Log.Warn(text, "site", s.name(), "count", count)
	}
	for _, r := range s.requests {
		r.end(errNotRun("the site has ended"))
	}
	s.requests = nil
	targets := s.targets
	script := s.script
	running := s.running
	s.mu.Unlock()

	for _, t := range targets {
		t.Close()
	}
	if script != nil {
		script.Close()
	}
	if running != nil {
		running.Release()
	}
}
