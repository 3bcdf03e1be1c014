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
		p.rig.note(map[bool]string{true: "recovered ", false: "failed "}[a.Error == nil] + a.Kind + " " + a.Name)
		return api.None{}, nil
	})
	return process{h}, nil
}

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

func (r *rig) boot(start string, change ...func(*Config)) {
	r.t.Helper()
	r.shutDown()
	r.clock = clock.NewVirtual(at(start))
	c := Config{Dir: r.dir, Clock: r.clock, Log: slog.New(slog.DiscardHandler), Scripts: r.program}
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
	err := r.Close()
	r.Host = nil
	if report, failure := store.Verify(context.Background(), filepath.Join(r.dir, store.FileName), ""); err != nil || failure != nil || len(report.Problems) > 0 {
		r.t.Error(err, failure, report.Problems)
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

func (r *rig) expectReadings(want ...string) {
	r.t.Helper()
	var got []string
	err := r.store.Scan(r.t.Context(), store.Query{Meters: []string{"main"}}, func(s reading.Reading) error {
		got = append(got, s.Time.Format("2006-01-02 15:04"))
		return nil
	})
	if err != nil || !slices.Equal(got, want) {
		r.t.Errorf("stored %q, want %q (%v)", got, want, err)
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
			must(r, c, api.AddMeter, api.Meter{Name: "main", MeterOptions: api.MeterOptions{Bus: "sim://", Model: "emu-professional"}})
			must(r, c, api.AddPoll, api.Poll{Cron: cron, Meters: []string{"main"}, Quantities: []string{"energy_import", "power"}})
		}
		for _, j := range jobs {
			must(r, c, api.AddJob, j)
		}
	}
}

func catchUp(name, cron string) api.Job {
	return api.Job{Name: name, Cron: cron, JobOptions: api.JobOptions{CatchUp: true}}
}

func (r *rig) site() api.SiteStatus { return r.Status().Sites[0] }
