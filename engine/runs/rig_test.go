package runs

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock"
	"meterhost/engine/clock/trust"
	"meterhost/engine/definition"
	"meterhost/store"
	"meterhost/store/reading"
)

const everyMinute = "* * * * *"

// rig plays the host and the script for the Runner of the site yard. That has the meters
// a and b, each on a bus of the same name.
type rig struct {
	*Runner
	t      *testing.T
	dir    string
	clock  *clock.Virtual
	meters *fakeProtocol
	buses  *buses.Registry

	// name is the site's name at the next load.
	name string
	// job, if set, is the body of every job.
	job func() error
	// scriptBusy keeps jobs and alarms waiting.
	scriptBusy  bool
	busTroubles map[*buses.Bus]error
	// notes has the calls of jobs and hooks since the last check.
	notes []string
	// layoutsFound counts the calls of LayoutFound, and catalogWrites those of WriteCatalog.
	layoutsFound, catalogWrites atomic.Int64
}

// withRig lends a rig whose site has some polls and jobs. It runs in a synctest bubble,
// which tells when the polls have got as far as they can.
func withRig(t *testing.T, start string, schedules []any, use func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, dir: t.TempDir(), name: "yard"}
		r.open(start, schedules)
		defer r.close()
		use(r)
	})
}

// having lists a site's schedules, each an api.Poll or an api.Job.
func having(schedules ...any) []any { return schedules }

func polling(cron string, meters ...string) api.Poll { return api.Poll{Cron: cron, Meters: meters} }

func plain(name, cron string) api.Job { return api.Job{Name: name, Cron: cron} }

func catchingUp(name, cron string) api.Job {
	return api.Job{Name: name, Cron: cron, JobOptions: api.JobOptions{CatchUp: true}}
}

func at(text string) time.Time {
	t, err := time.Parse("2006-01-02 15:04", text)
	if err != nil {
		panic(err)
	}
	return t
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

type noReports struct{}

func (noReports) ClockFailed(string, error)    {}
func (noReports) ClockRecovered(string, error) {}
func (noReports) StoreFailed(error)            {}

func (r *rig) open(start string, schedules []any) {
	r.clock = clock.NewVirtual(at(start))
	r.meters = &fakeProtocol{clock: r.clock, behaviours: map[string]behaviour{}, held: map[string]chan struct{}{}}
	r.buses = buses.NewRegistry(r.meters)
	db, err := store.Open(r.dir, store.Options{Now: r.clock.Now, NoSync: true})
	r.check(err)
	log := slog.New(slog.DiscardHandler)
	work := NewWork()
	work.BeginSchedule()
	keeper := trust.New(trust.Config{Clock: r.clock, Log: log, Reports: noReports{}, Go: work.Go})
	r.check(keeper.Start(db))
	incidents := alarm.NewIncidents(r.clock, log)
	r.Runner = New(Config{
		Lock:         &sync.Mutex{},
		Alarms:       alarm.NewBoard(r.name, incidents, func() {}),
		Clock:        r.clock,
		Keeper:       keeper,
		Store:        db,
		Work:         work,
		Log:          log,
		Incidents:    incidents,
		LayoutFound:  func() { r.layoutsFound.Add(1) },
		WriteCatalog: func() { r.catalogWrites.Add(1) },
	})
	r.Alarms.SetHooked(true)
	r.load(schedules...)
}

func (r *rig) close() {
	r.Work.Abort()
	r.Work.Wait()
	_ = r.Store.Close() // some tests have closed it
}

// restart ends the Runner, and makes a new one on the same store.
func (r *rig) restart(start string, schedules ...any) {
	r.close()
	r.open(start, schedules)
}

// load adopts a version of the site.
func (r *rig) load(schedules ...any) {
	r.t.Helper()
	draft := definition.NewDraft(definition.Config{Buses: r.buses, Clock: r.clock, Script: "yard.js"})
	script := api.Handlers{}
	draft.Serve(script)
	call(r, script, api.SetSite, api.Site{Name: r.name, Timezone: "UTC"})
	for _, name := range []string{"b", "a"} {
		call(r, script, api.AddMeter, api.Meter{Name: name, MeterOptions: api.MeterOptions{Bus: "fake://" + name}})
	}
	for _, s := range schedules {
		switch s := s.(type) {
		case api.Poll:
			call(r, script, api.AddPoll, s)
		case api.Job:
			call(r, script, api.AddJob, s)
		}
	}
	saved, err := LoadProgress(r.Store, draft.Site())
	r.check(err)
	r.locked(func() { r.Adopt(draft.Site(), saved) })
}

func call[In, Out any](r *rig, c api.Caller, op api.Op[In, Out], in In) {
	r.t.Helper()
	_, err := op.Call(context.Background(), c, in)
	r.check(err)
}

// locked does something under the site's lock, and waits for what comes of it.
func (r *rig) locked(do func()) {
	r.Lock.Lock()
	do()
	r.Lock.Unlock()
	synctest.Wait()
}

// tick does what the host does each time that it wakes.
func (r *rig) tick() {
	r.Keeper.Look()
	r.locked(func() {
		r.StartDue()
		r.Review(nil, r.busTroubles)
	})
	more := !r.scriptBusy
	for more {
		more = r.callScript()
	}
	r.SaveProgress()
}

// callScript makes the next call of a job or a hook, and reports whether there was one.
func (r *rig) callScript() bool {
	var run *JobRun
	r.locked(func() { run = r.TakeJob() })
	if run != nil {
		r.Perform(run, r.runJob)
		return true
	}
	var a api.Alarm
	var waiting bool
	r.locked(func() { a, waiting = r.Alarms.Take() })
	if !waiting {
		return false
	}
	event := "failed"
	if a.Error == nil {
		event = "recovered"
	}
	r.notes = append(r.notes, strings.TrimSpace(event+" "+a.Kind+" "+a.Name))
	return true
}

func (r *rig) runJob(run api.JobRun, _ time.Duration) error {
	r.notes = append(r.notes, run.Name+" "+run.Due.Format("01-02 15:04"))
	if r.job == nil {
		return nil
	}
	return r.job()
}

// pass lets time pass, with a tick whenever something is due and one at the end.
func (r *rig) pass(d time.Duration) {
	end := r.clock.Elapsed() + d
	r.tick()
	for r.clock.Elapsed() < end {
		var wait time.Duration
		r.locked(func() { wait = r.UntilDue(r.clock.Now(), end-r.clock.Elapsed()) })
		r.clock.Advance(wait)
		r.tick()
	}
}

// record stores a reading of the meter tank, as a script does.
func (r *rig) record(serial string) error {
	tank := reading.Reading{Site: r.name, Meter: "tank", Serial: serial, Values: []reading.Value{one("energy_import")}}
	recording, err := r.Keeper.BeginRecording([]reading.Reading{tank})
	r.check(err)
	return r.StoreRecorded(context.Background(), recording)
}

func (r *rig) status() (status api.SiteStatus) {
	r.locked(func() { r.Describe(&status) })
	return status
}

func (r *rig) expectNotes(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.notes, want) {
		r.t.Errorf("the script saw %q, want %q", r.notes, want)
	}
	r.notes = nil
}

func (r *rig) expectLosses(want ...string) {
	r.t.Helper()
	var got []string
	r.locked(func() { got = r.Describe(&api.SiteStatus{}) })
	if !slices.EqualFunc(got, want, strings.HasPrefix) {
		r.t.Errorf("the losses are %q, want %q", got, want)
	}
}

// expectReadings checks the times of day at which a meter has stored readings.
func (r *rig) expectReadings(meter string, want ...string) {
	r.t.Helper()
	var got []string
	r.check(r.Store.Scan(context.Background(), store.Query{Meters: []string{meter}}, func(s reading.Reading) error {
		got = append(got, s.Time.UTC().Format(time.TimeOnly))
		return nil
	}))
	if !slices.Equal(got, want) {
		r.t.Errorf("%s has readings at %q, want %q", meter, got, want)
	}
}

// counts is the part of a poll's or job's status that counts.
type counts struct{ runs, failures, skipped, missed int64 }

func (r *rig) expectCounts(status api.RunStatus, want counts) {
	r.t.Helper()
	if got := (counts{status.Runs, status.Failures, status.Skipped, status.Missed}); got != want {
		r.t.Errorf("%s has %+v, want %+v", status.Name, got, want)
	}
}

func (r *rig) expectState(what string, got, want api.State) {
	r.t.Helper()
	if got != want {
		r.t.Errorf("%s is %s, want %s", what, got, want)
	}
}
