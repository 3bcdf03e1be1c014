package host

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/definition"
	"meterhost/engine/runs"
	"meterhost/engine/session"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Only a site's worker loads it. So the functions here take the lock as they need it, and
// what is running cannot change under them.

// loadAttempt is how a load of the script went.
type loadAttempt struct {
	err error
	// schedules says that the script's text has polls or jobs, declared or not.
	schedules bool
	// files are those that it has read.
	files []string
}

// worthWaitingFor reports whether a script with schedules has failed for a reason that may
// pass, such as a meter that it reads at its top level.
func (a loadAttempt) worthWaitingFor() bool { return a.err != nil && transient(a.err) && a.schedules }

// transient reports whether an error lies outside the script, so that loading the same
// files again may work.
func transient(err error) bool {
	switch problem.CodeOf(err) {
	case problem.Invalid, problem.Script, problem.Limit, problem.Forbidden:
		return false
	}
	return true
}

// startFirstLoad has a worker load the script and do no more, as the host may never run it.
func (s *site) startFirstLoad() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files.TakeChange()
	s.state = loading
	done := make(chan struct{})
	s.host.work.Go(func() {
		defer close(done)
		s.loadFiles()
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.state.gone() {
			s.state = ended
		} else {
			s.state = idle
		}
	})
	return done
}

// loadFiles loads the script as it stands. If that fails, the earlier version keeps running.
func (s *site) loadFiles() {
	h := s.host
	s.mu.Lock()
	known := s.files.Loaded()
	s.mu.Unlock()
	before := known.Retake()
	attempt := s.load("")
	read := before.Of(append(attempt.files, s.path))

	h.mu.Lock() // so that either this or Begin announces the load, and not both
	defer h.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files.SetLoaded(read)
	s.noteLoad(attempt)
	if s.state == loading {
		s.state = working
	}
	if h.work.OnSchedule() {
		s.announceLoad()
	}
}

// noteLoad needs the lock.
func (s *site) noteLoad(attempt loadAttempt) {
	wasSound := s.lastLoad.err == nil
	s.lastLoad = attempt
	if attempt.err == nil {
		s.retry.failures = 0
		return
	}
	s.retry.fail(s.host.Clock.Elapsed())
	if s.running == nil {
		return
	}
	cause := problem.From(attempt.err)
	s.lastLoad.err = &problem.Error{
		Code:    cause.Code,
		Message: "the earlier version keeps running: " + cause.Message,
		Hint:    cause.Hint,
	}
	if wasSound {
		s.alarms.Tell(s.ownScript(), s.lastLoad.err)
	}
}

// announceLoad logs how the latest load went. It needs the lock.
func (s *site) announceLoad() {
	if s.lastLoad.err != nil {
		s.alarms.Report(s.ownScript(), s.lastLoad.err)
		return
	}
	v := s.running
	if v == nil {
		return // its script has only just been found
	}
	s.host.Sinks.Journal.Info("site loaded",
		"site", v.Name, "path", s.path, "meters", len(v.Meters), "polls", len(v.Polls), "jobs", len(v.Jobs))
}

// restart loads the running version into a new process, whatever its files hold now.
func (s *site) restart() {
	err := s.load(s.running.code).err
	s.mu.Lock()
	defer s.mu.Unlock()
	s.restarts++
	if err != nil {
		s.crash = err
		s.retry.fail(s.host.Clock.Elapsed())
		s.alarms.Report(s.ownScript(), err)
		return
	}
	s.host.Log.Info("script restarted", "site", s.name())
}

// load runs the script in a new process and, if that goes well, hosts what it has declared.
// With code it loads that, and otherwise the files.
func (s *site) load(code string) loadAttempt {
	h := s.host
	session := s.newSession(code != "")
	script, err := h.Scripts.Start(session)
	if err != nil {
		session.Close()
		return loadAttempt{err: s.withPath(err)}
	}

	_, virtual := h.Clock.(*clock.Virtual)
	program := api.Program{Path: s.path, Code: code, Virtual: virtual, Offline: h.Sinks.WebRequest != nil}
	var loaded api.Loaded
	err = h.limited(h.JobTimeout, "the script's top level", func(ctx context.Context) (err error) {
		loaded, err = api.Load.Call(ctx, script, program)
		return err
	})
	if err == nil {
		err = s.adopt(session.Draft(), script, loaded)
	}
	if err != nil {
		script.Close()
		session.Close()
		err = s.withPath(err)
	}
	files := slices.Concat(loaded.Files, session.Draft().Files())
	return loadAttempt{err: err, schedules: loaded.Schedules, files: files}
}

func (s *site) newSession(restart bool) *session.Session {
	c := s.host.sessionConfig()
	c.Script = s.path
	c.Restart = restart
	c.Said = s.host.transcripts.addLine
	c.StoreRecorded = s.runner.StoreRecorded
	if s.running != nil {
		c.Previous = s.running.Site
	}
	opened := session.New(c)
	opened.Begin(api.Session{
		Site:        s.defaultName(),
		Dir:         filepath.Dir(s.path),
		AllowWrites: s.host.AllowWrites,
		Source:      s.path,
	})
	return opened
}

// startsWithPlace matches a message that starts with a file and line.
var startsWithPlace = regexp.MustCompile(`^[^\n]*?\.\w+:\d+: `)

// withPath names the script in an error that does not say where it is from.
func (s *site) withPath(err error) error {
	if startsWithPlace.MatchString(err.Error()) || strings.Contains(err.Error(), s.path) {
		return err
	}
	return fmt.Errorf("%s: %w", s.path, err)
}

// adopt hosts what a script has declared, in the place of its earlier version.
func (s *site) adopt(draft *definition.Draft, script Script, loaded api.Loaded) error {
	h := s.host
	declared := draft.Site()
	h.siteNameMu.Lock()
	defer h.siteNameMu.Unlock()
	if err := s.checkDeclared(declared); err != nil {
		return err
	}
	progress, err := runs.LoadProgress(h.store, declared)
	if err != nil {
		return err
	}
	draft.Seal()

	old := s.running
	next := &version{Site: declared, code: loaded.Code, loadedAt: h.Clock.Now()}
	unneeded := s.swap(next, progress, script, loaded.Hooks)
	s.writeCatalog()
	h.warnOfAlteredBills(declared)
	h.store.SetRetention(declared.Name, declared.Retention)
	s.updateTargets(old)
	for _, script := range unneeded {
		script.Close()
	}
	if old != nil {
		h.work.Go(old.Release)
	}
	return nil
}

func (h *Host) warnOfAlteredBills(declared *definition.Site) {
	warnings, err := h.data.CheckTerms(context.Background(), declared.Terms())
	if err != nil {
		h.Log.Warn("the issued bills cannot be compared with the script", "site", declared.Name, "error", err)
	}
	for _, warning := range warnings {
		h.Log.Warn("an edit would alter an issued bill", "site", declared.Name, "detail", warning)
	}
}

func (s *site) checkDeclared(declared *definition.Site) error {
	if err := reading.CheckName("site", declared.Name); err != nil {
		return err
	}
	if declared.Empty() && s.running != nil && !s.running.Empty() {
		return problem.Invalidf("the script declares nothing, as after a save that failed").
			WithHint("to end the site, remove its file or restart the host")
	}
	for _, other := range s.host.Sites() {
		if other.Name == declared.Name && other.Script != s.path {
			return problem.New(problem.Conflict, "%s is already the site %q", other.Script, declared.Name).
				WithHint("give one of them another name with site({ name })")
		}
	}
	return nil
}

// swap replaces what is hosted, in one step between two looks at the schedule. It returns
// the processes that are no longer needed.
func (s *site) swap(next *version, progress runs.SavedProgress, script Script, hooks bool) (unneeded []Script) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.script != nil {
		unneeded = append(unneeded, s.script)
	}
	s.runner.Adopt(next.Site, progress)
	s.alarms.SetHooked(hooks)
	s.running = next
	s.catalogOutdated = true
	s.crash = nil
	s.script = script
	if !s.needsScript() {
		s.script = nil
		unneeded = append(unneeded, script)
	}
	return unneeded
}
