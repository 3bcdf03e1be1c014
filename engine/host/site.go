package host

import (
	"context"
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/data"
	"meterhost/engine/publish"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// site is one script file that is being hosted. The host's mutex guards it. At
// most one worker at a time loads it and runs its jobs and hooks.
type site struct {
	host *Host
	path string

	// def is nil until the script has loaded once.
	def *definition
	// script is nil while the process is down, and for a site that needs none.
	script Script
	// code is the version that is running, which a restart loads again.
	code  string
	hooks bool
	// files is how the files looked when loaded, and seen at the latest look.
	files, seen stamps
	loaded      time.Time
	// loadErr is why the files as they stand are not running, and crash is why the
	// process is down.
	loadErr, crash  error
	reload, loading bool
	// stalled says that a script with schedules failed for a reason that may pass,
	// such as a meter that it reads at its top level.
	stalled bool
	// failures counts the loads and runs in a row that ended badly, and retryAt is
	// when, in elapsed time, to load again.
	failures int
	retryAt  time.Duration
	restarts int64
	// gone says that the file was missing at the latest look, and removed at two.
	gone, removed bool
	// uncatalogued says that the store has yet to be told of def, or of a meter's table.
	uncatalogued bool
	// unstored is why the latest readings did not reach the store.
	unstored error
	alarms   alarms
	// serials has each meter's latest serial number.
	serials data.Serials

	working bool
	queue   []task
	polls   map[string]*pollState
	jobs    map[string]*jobState
	meters  map[string]*meterState
	targets []*target
}

type target struct {
	publish.Target
	*publish.Forwarder
}

func (h *Host) newSite(path string) *site {
	s := &site{host: h, path: path, reload: true, meters: map[string]*meterState{}}
	s.alarms = alarms{raised: map[subject]api.Alarm{}, overflow: map[subject]api.Alarm{}}
	return s
}

func (s *site) name() string {
	if s.def != nil {
		return s.def.Name
	}
	return strings.TrimSuffix(filepath.Base(s.path), filepath.Ext(s.path))
}

// holder returns the site that is hosted under a name, or nil.
func (h *Host) holder(name string) *site {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.sites {
		if s.def != nil && s.def.Name == name && !s.removed {
			return s
		}
	}
	return nil
}

// needsScript reports whether anything will run in the script's process. If not,
// it is ended to save memory.
func (s *site) needsScript() bool { return s.def != nil && (len(s.def.jobs) > 0 || s.hooks) }

// load runs the script in a new process and, if that goes well, hosts what it has
// declared. With code it loads that, and otherwise the files. It takes the mutex.
func (s *site) load(code string) error {
	h := s.host
	session := h.Session()
	h.mu.Lock()
	session.site, session.previous = s, s.def
	if code != "" { // the drivers too are those that were running
		for _, d := range s.def.devices {
			session.models[d.Model] = d.model
		}
	}
	before := s.files.with(s.path).fresh()
	h.mu.Unlock()
	session.def.Name = (&site{path: s.path}).name()
	session.Session = api.Session{Dir: filepath.Dir(s.path), AllowWrites: h.AllowWrites || h.Simulate, Source: s.path}

	var loaded api.Loaded
	script, err := h.Scripts.Start(session)
	if err == nil {
		ctx, cancel := h.limited(h.JobTimeout, "the script's top level")
		_, virtual := h.Clock.(*clock.Virtual)
		loaded, err = api.Load.Call(ctx, script, api.Program{Path: s.path, Code: code, Virtual: virtual, Offline: h.Simulate})
		err = explain(ctx, err)
		cancel()
	}
	if err == nil {
		err = s.adopt(session, script, loaded)
	}
	if err != nil {
		if script != nil {
			script.Close()
		}
		session.Close()
		if !placed.MatchString(err.Error()) && !strings.Contains(err.Error(), s.path) {
			err = fmt.Errorf("%s: %w", s.path, err)
		}
	}
	if code == "" {
		h.mu.Lock()
		s.stalled = err != nil && passing(err) && loaded.Schedules
		s.files = before.keep(append(append(loaded.Files, session.files...), s.path))
		h.mu.Unlock()
	}
	return err
}

// placed matches a message that starts with a file and line.
var placed = regexp.MustCompile(`^[^\n]*?\.\w+:\d+: `)

// limited returns a context that ends after a time of the real clock.
func (h *Host) limited(limit time.Duration, what string) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(h.ctx, limit,
		problem.New(problem.Limit, "%s ran for more than %v", what, limit).WithHint("look for an endless loop (poll and schedule do the repeating), or raise the job's timeout or --job-timeout"))
}

// explain puts a time limit in place of the cancellation that it caused.
func explain(ctx context.Context, err error) error {
	if problem.CodeOf(err) != problem.Cancelled || problem.CodeOf(context.Cause(ctx)) != problem.Limit {
		return err
	}
	if where, found := strings.CutSuffix(problem.From(err).Message, context.Canceled.Error()); found {
		return fmt.Errorf("%s%w", where, context.Cause(ctx))
	}
	return context.Cause(ctx)
}

// adopt replaces what is hosted, in one step between two looks at the schedule.
func (s *site) adopt(session *Session, script Script, loaded api.Loaded) error {
	h, def := s.host, session.def
	h.adopting.Lock()
	defer h.adopting.Unlock()
	if err := reading.CheckName("site", def.Name); err != nil {
		return err
	}
	if session.previous != nil && !session.previous.empty() && def.empty() {
		return problem.Invalidf("the script declares nothing, as after a save that failed").WithHint("to end the site, remove its file or restart the host")
	}
	if other := h.holder(def.Name); other != nil && other != s {
		return problem.New(problem.Conflict, "%s is already the site %q", other.path, def.Name).WithHint("give one of them another name with site({ name })")
	}
	marks, err := h.loadMarks(def)
	if err != nil {
		return err
	}
	session.mu.Lock()
	session.sealed = true
	session.mu.Unlock()

	h.mu.Lock()
	old, oldScript := s.def, s.script
	if old != nil && h.hosting && h.stopping.Err() == nil {
		s.startPolls(h.look()) // one that is due now may have another schedule in the new version
	}
	s.def = def
	s.script = script
	s.code = loaded.Code
	s.loaded = h.Clock.Now()
	s.crash = nil
	if old != nil && old.Name != def.Name {
		s.polls, s.jobs, s.meters = nil, nil, map[string]*meterState{}
	}
	s.schedulePolls()
	s.scheduleJobs(marks)
	s.adoptHooks(loaded.Hooks)
	s.uncatalogued = true
	idle := !s.needsScript()
	if idle {
		s.script = nil
	}
	h.mu.Unlock()

	s.catalogue()
	h.opened.SetRetention(def.Name, def.retention)
	s.startTargets(old)
	if oldScript != nil {
		oldScript.Close()
	}
	if idle {
		script.Close()
	}
	if old != nil {
		h.work.Go(func() { old.release(h) })
	}
	return nil
}

// startTargets keeps the forwarders that have not changed, and replaces the rest.
func (s *site) startTargets(old *definition) {
	h, def := s.host, s.def
	var kept, ended []*target
	for _, t := range s.targets {
		if old.Name == def.Name && slices.ContainsFunc(def.targets, func(u publish.Target) bool { return reflect.DeepEqual(t.Target, u) }) {
			kept = append(kept, t)
		} else {
			ended = append(ended, t)
		}
	}
	for _, t := range ended {
		t.Close()
	}
	for _, t := range def.targets {
		if !h.Simulate && !slices.ContainsFunc(kept, func(k *target) bool { return k.Name() == t.Name() }) {
			kept = append(kept, &target{t, publish.Start(t, publish.Config{Store: h.opened, Site: def.Name, Clock: h.Clock, Log: h.Log, Online: s.online})})
		}
	}
	h.mu.Lock()
	s.targets = kept
	h.mu.Unlock()
}

func (s *site) online(meter string) bool {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	m := s.meters[meter]
	return m == nil || m.state != api.Failing
}

// close ends a site that has no worker. It must not hold the mutex.
func (s *site) close() {
	s.logUndelivered()
	for _, t := range s.targets {
		t.Close()
	}
	if s.script != nil {
		s.script.Close()
	}
	if s.def != nil {
		s.def.release(s.host)
	}
}
