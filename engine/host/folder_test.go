package host

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/publish"
	"meterhost/store/problem"
)

// folder is a folder of script files, with a host on it in a synctest bubble. It is for
// the life of a site, and has no meters on buses. A script is a list such as
// "job slow, hooks", whose statements are those of folderProcess.perform.
type folder struct {
	*Host
	t   *testing.T
	dir string
	// stopHost ends the host, and returns what Close has said.
	stopHost func() error

	mu sync.Mutex
	// events has what scripts and forwarders have done since the last check.
	events    []string
	processes []*folderProcess
	// startErr fails the start of a process, and findErr the search for scripts.
	startErr, findErr error
}

// noticed is long enough for the host to see a change of a file twice, and to act on it.
const noticed = 3 * time.Second

// inFolder lends a folder with some scripts, by the names of their files. No host runs yet.
func inFolder(t *testing.T, scripts map[string]string, use func(*folder)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		f := &folder{t: t, dir: t.TempDir()}
		for name, text := range scripts {
			f.save(name, text)
		}
		f.Host = New(Config{
			Dir:        filepath.Join(f.dir, "data"),
			NoSync:     true,
			Clock:      clock.System(),
			TrustClock: true, // a bubble's time begins in 2000
			Log:        slog.New(slog.DiscardHandler),
			Scripts:    f,
			Sinks:      Sinks{Forward: f.forward},
		})
		f.stopHost = f.Close
		defer func() {
			f.check(f.stopHost())
			f.expectProcesses(0)
		}()
		use(f)
	})
}

// hosting lends a folder whose host runs, with the one script yard.js.
func hosting(t *testing.T, script string, use func(*folder)) {
	t.Helper()
	inFolder(t, map[string]string{"yard": script}, func(f *folder) {
		f.check(f.load())
		f.run()
		use(f)
	})
}

func (f *folder) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *folder) load() error { return f.Load(context.Background(), []string{f.dir}) }

func (f *folder) run() {
	f.stopHost = runInBackground(f.Host)
	synctest.Wait()
}

func (f *folder) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name+".js") }

// save dates the file by the bubble's clock, so that it differs from the one before.
func (f *folder) save(name, text string) {
	f.check(os.WriteFile(f.path(name), []byte(text), 0o644))
	f.check(os.Chtimes(f.path(name), time.Time{}, time.Now()))
}

func (f *folder) remove(name string) { f.check(os.Remove(f.path(name))) }

func (f *folder) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *folder) note(event string) { f.locked(func() { f.events = append(f.events, event) }) }

func (f *folder) expectEvents(want ...string) {
	f.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if !slices.Equal(f.events, want) {
		f.t.Errorf("the events are %q, want %q", f.events, want)
	}
	f.events = nil
}

// expectStates checks the state of each site, in the order in which they were found.
func (f *folder) expectStates(want ...state) {
	f.t.Helper()
	var got []state
	f.eachSite(func(s *site) { got = append(got, s.state) })
	if !slices.Equal(got, want) {
		f.t.Errorf("the states are %v, want %v", got, want)
	}
}

// expectProblems checks that the status has one problem for each text, which contains that.
func (f *folder) expectProblems(parts ...string) {
	f.t.Helper()
	if got := f.Status().Problems; !slices.EqualFunc(got, parts, strings.Contains) {
		f.t.Errorf("the problems are %q, want %q", got, parts)
	}
}

func (f *folder) expectError(err error, part string) {
	f.t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		f.t.Errorf("the error is %v, and lacks %q", err, part)
	}
}

// expectProcesses checks how many have been started and not closed.
func (f *folder) expectProcesses(want int) {
	f.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.processes) != want {
		f.t.Errorf("%d processes are open, want %d", len(f.processes), want)
	}
}

var errCrashed = problem.New(problem.Script, "the process was killed")

// crash ends every process.
func (f *folder) crash() {
	f.locked(func() {
		for _, p := range f.processes {
			p.err = errCrashed
		}
	})
}

// Find implements Scripts.
func (f *folder) Find([]string) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	paths, err := filepath.Glob(f.path("*"))
	return paths, errors.Join(err, f.findErr)
}

// Start implements Scripts.
func (f *folder) Start(session api.Caller) (Script, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.startErr != nil {
		return nil, f.startErr
	}
	p := &folderProcess{Handlers: api.Handlers{}, folder: f, session: session}
	api.Load.Handle(p.Handlers, p.load)
	api.RunJob.Handle(p.Handlers, p.runJob)
	api.Notify.Handle(p.Handlers, p.notify)
	f.processes = append(f.processes, p)
	return p, nil
}

type folderProcess struct {
	api.Handlers
	folder  *folder
	session api.Caller
	code    string
	// err needs the folder's mutex.
	err error
}

func (p *folderProcess) Err() (err error) {
	p.folder.locked(func() { err = p.err })
	return err
}

func (p *folderProcess) Close() {
	f := p.folder
	f.mu.Lock()
	defer f.mu.Unlock()
	f.processes = slices.DeleteFunc(f.processes, func(other *folderProcess) bool { return other == p })
}

func (p *folderProcess) load(ctx context.Context, program api.Program) (api.Loaded, error) {
	p.code = program.Code
	if p.code == "" {
		text, err := os.ReadFile(program.Path)
		if err != nil {
			return api.Loaded{}, err
		}
		p.code = string(text)
	}
	p.folder.note("load " + p.code)
	loaded := api.Loaded{
		Code:      p.code,
		Schedules: strings.Contains(p.code, "job"),
		Hooks:     strings.Contains(p.code, "hooks"),
	}
	for statement := range strings.SplitSeq(p.code, ", ") {
		if err := p.perform(ctx, statement); err != nil {
			return loaded, err
		}
	}
	return loaded, nil
}

func (p *folderProcess) perform(ctx context.Context, statement string) (err error) {
	verb, argument, _ := strings.Cut(statement, " ")
	switch verb {
	case "name":
		_, err = api.SetSite.Call(ctx, p.session, api.Site{Name: argument})
	case "meter":
		_, err = api.AddMeter.Call(ctx, p.session, api.Meter{Name: argument})
	case "job":
		_, err = api.AddJob.Call(ctx, p.session, api.Job{Name: argument, Cron: everyMinute})
	case "publish":
		_, err = api.AddTarget.Call(ctx, p.session, api.Target{URL: "mqtt://" + argument, Options: []byte("{}")})
	case "wait":
		d, _ := time.ParseDuration(argument)
		_, err = api.Sleep.Call(ctx, p.session, d)
	case "typo":
		err = problem.New(problem.Script, "a typo")
	case "silence":
		err = problem.New(problem.Timeout, "no reply")
	}
	return err
}

// runJob does what the job's name says, and otherwise nothing.
func (p *folderProcess) runJob(ctx context.Context, run api.JobRun) (api.None, error) {
	p.folder.note("run " + run.Name)
	switch run.Name {
	case "slow":
		return api.Sleep.Call(ctx, p.session, 20*time.Second)
	case "endless":
		<-ctx.Done()
		return api.None{}, problem.New(problem.Cancelled, "yard.js:7: %w", context.Canceled)
	case "crash":
		p.folder.crash()
		return api.None{}, errCrashed
	}
	return api.None{}, nil
}

func (p *folderProcess) notify(_ context.Context, a api.Alarm) (api.None, error) {
	p.folder.note(eventOf(a) + " " + a.Kind)
	if strings.Contains(p.code, "bad hooks") {
		return api.None{}, problem.New(problem.Script, "a typo in the hook")
	}
	return api.None{}, nil
}

// folderForwarder sends nothing. One for the broker "down" fails.
type folderForwarder struct {
	folder *folder
	name   string
}

func (f *folder) forward(t publish.Target, c publish.Config) Forwarder {
	broker, _, _ := strings.Cut(strings.TrimPrefix(t.Name(), "mqtt://"), ":")
	forwarder := folderForwarder{folder: f, name: c.Site + " to " + broker}
	f.note("forward " + forwarder.name)
	return forwarder
}

func (w folderForwarder) Drain(context.Context) error {
	if strings.HasSuffix(w.name, "down") {
		return problem.New(problem.Failed, "the broker is down")
	}
	return nil
}

func (w folderForwarder) Status() api.TargetStatus {
	return api.TargetStatus{Name: w.name, Error: problem.From(w.Drain(context.Background()))}
}

func (w folderForwarder) Close() { w.folder.note("close " + w.name) }
