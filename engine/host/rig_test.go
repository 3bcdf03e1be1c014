package host

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"
	_ "time/tzdata"

	"meterhost/bindings/driver"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol"
	"meterhost/store"
	"meterhost/store/reading"
)

var library driver.Library

// program stands in for a site script and its process.
type program struct {
	declare func(*rig, api.Caller)
	job     func(api.JobRun) error
	err     error
	rig     *rig
}

func (p *program) Find(paths []string) ([]string, error) { return paths, nil }

func (p *program) Start(session api.Caller) (Script, error) {
	h := api.Handlers{}
	api.Load.Handle(h, func(context.Context, api.Program) (api.Loaded, error) {
		p.declare(p.rig, session)
		return api.Loaded{Code: "code", Hooks: true}, p.err
	})
	api.RunJob.Handle(h, func(_ context.Context, run api.JobRun) (api.None, error) {
		p.rig.note(run.Name + " " + run.Due.Format("01-02 15:04"))
		if p.job == nil {
			return api.None{}, nil
		}
		return api.None{}, p.job(run)
	})
	api.Notify.Handle(h, func(_ context.Context, a api.Alarm) (api.None, error) {
		p.rig.note(eventOf(a) + " " + a.Kind + " " + a.Name)
		return api.None{}, nil
	})
	return process{h}, nil
}

func eventOf(a api.Alarm) string {
	if a.Error == nil {
		return "recovered"
	}
	return "failed"
}

// process is one that never ends.
type process struct{ api.Handlers }

func (process) Err() error { return nil }
func (process) Close()     {}

// rig is a data folder on which hosts come and go, in virtual time.
type rig struct {
	*Host
	t       testing.TB
	dir     string
	clock   *clock.Virtual
	program *program

	notesMu sync.Mutex
	notes   []string
}

func at(text string) time.Time {
	t, err := time.Parse("2006-01-02 15:04", text)
	if err != nil {
		panic(err)
	}
	return t
}

func newRig(t testing.TB, start string, declare func(*rig, api.Caller)) *rig {
	r := &rig{t: t, dir: t.TempDir(), program: &program{declare: declare}}
	r.program.rig = r
	t.Cleanup(r.shutDown)
	r.boot(start)
	return r
}

// boot ends the host, if there is one, and loads the script into another.
func (r *rig) boot(start string, change ...func(*Config)) {
	r.t.Helper()
	r.shutDown()
	r.clock = clock.NewVirtual(at(start))
	c := Config{Dir: r.dir, NoSync: true, Clock: r.clock, Log: slog.New(slog.DiscardHandler), Scripts: r.program}
	c.Protocols = []protocol.Protocol{modbus.New(r.clock, &library)}
	for _, f := range change {
		f(&c)
	}
	r.Host = New(c)
	if err := r.Load(r.t.Context(), []string{"yard.js"}); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) shutDown() {
	if r.Host == nil {
		return
	}
	if err := r.Close(); err != nil {
		r.t.Error(err)
	}
	r.Host = nil
	report, err := store.Verify(context.Background(), filepath.Join(r.dir, store.FileName), "")
	if err != nil || len(report.Problems) > 0 {
		r.t.Error(err, report.Problems)
	}
}

// pass lets time pass while the host works.
func (r *rig) pass(d time.Duration) {
	until := r.clock.Now().Add(d)
	r.Begin()
	for {
		wait := r.Step()
		left := until.Sub(r.clock.Now())
		r.clock.Advance(min(wait, left))
		if wait > left {
			return
		}
	}
}

// simulated returns the far end of the meter main.
func (r *rig) simulated() protocol.Simulated {
	return r.Sites()[0].Meter("main").OnBus.Meter.(protocol.Simulated)
}

func (r *rig) note(text string) {
	r.notesMu.Lock()
	defer r.notesMu.Unlock()
	r.notes = append(r.notes, text)
}

func (r *rig) expectNotes(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.notes, want) {
		r.t.Errorf("the script saw %q, want %q", r.notes, want)
	}
	r.notes = nil
}

// readingTimes returns those of the meter main in the store.
func (r *rig) readingTimes() (times []string) {
	r.t.Helper()
	err := r.store.Scan(r.t.Context(), store.Query{Meters: []string{"main"}}, func(s reading.Reading) error {
		times = append(times, s.Time.Format("2006-01-02 15:04"))
		return nil
	})
	if err != nil {
		r.t.Error(err)
	}
	return times
}

func (r *rig) expectReadings(want ...string) {
	r.t.Helper()
	if got := r.readingTimes(); !slices.Equal(got, want) {
		r.t.Errorf("stored %q, want %q", got, want)
	}
}

func must[In, Out any](r *rig, c api.Caller, op api.Op[In, Out], in In) Out {
	out, err := op.Call(context.Background(), c, in)
	if err != nil {
		r.t.Errorf("%s: %v", op, err)
	}
	return out
}

// yard declares a site in UTC with a meter on a poll, if there is a cron line, and some jobs.
func yard(cron string, jobs ...api.Job) func(*rig, api.Caller) {
	return func(r *rig, c api.Caller) {
		must(r, c, api.SetSite, api.Site{Timezone: "UTC"})
		if cron != "" {
			options := api.MeterOptions{Bus: "sim://", Model: "emu-professional"}
			quantities := []string{"energy_import", "power"}
			must(r, c, api.AddMeter, api.Meter{Name: "main", MeterOptions: options})
			must(r, c, api.AddPoll, api.Poll{Cron: cron, Meters: []string{"main"}, Quantities: quantities})
		}
		for _, j := range jobs {
			must(r, c, api.AddJob, j)
		}
	}
}

func job(name, cron string) api.Job { return api.Job{Name: name, Cron: cron} }

func catchUp(name, cron string) api.Job {
	return api.Job{Name: name, Cron: cron, JobOptions: api.JobOptions{CatchUp: true}}
}

func (r *rig) site() api.SiteStatus { return r.Status().Sites[0] }
