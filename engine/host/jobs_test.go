package host

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/runs"
	"meterhost/engine/testkit"
	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/reading"
)

func TestCatchUpRunsEachMissedOccurrenceOnceInOrder(t *testing.T) {
	r := newRig(t, "2026-01-20 12:00", yard("", catchUp("bill", "5 0 1 * *"), api.Job{Name: "plain", Cron: "6 0 1 * *"}))
	r.pass(time.Minute)
	r.expectNotes()
	r.boot("2026-04-10 08:00")
	r.pass(time.Minute)
	r.expectNotes("bill 02-01 00:05", "bill 03-01 00:05", "bill 04-01 00:05")
	r.boot("2026-04-30 23:00")
	r.pass(2 * time.Hour)
	r.expectNotes("bill 05-01 00:05", "plain 05-01 00:06")
}

func TestAFailedCatchUpIsTriedAgainAndHoldsUpTheNext(t *testing.T) {
	r := newRig(t, "2026-01-01 23:00", yard("", catchUp("day", "@daily")))
	r.pass(time.Minute)
	failures := 3
	r.program.job = func(api.JobRun) error {
		if failures--; failures >= 0 {
			return errors.New("no disk")
		}
		return nil
	}
	r.boot("2026-01-03 06:00")
	r.pass(15 * time.Second)
	r.expectNotes("day 01-02 00:00", "failed job day", "day 01-02 00:00")
	if status := r.Status(); len(status.Problems) != 1 || status.Errors[0].Count != 2 {
		t.Errorf("%+v", status)
	}
	r.boot("2026-01-03 06:01") // the debt outlasts a restart
	r.pass(time.Minute)
	r.expectNotes("day 01-02 00:00", "failed job day", "day 01-02 00:00", "recovered job day", "day 01-03 00:00")
}

func TestAnotherCronLineOwesNothing(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("", catchUp("report", "5 0 1 * *")))
	r.pass(20 * 24 * time.Hour)
	r.program.declare = yard("", catchUp("report", "@hourly"))
	r.boot("2026-01-22 10:30")
	r.pass(time.Hour)
	r.expectNotes("report 01-01 00:05", "report 01-22 11:00")
}

func TestOnlyAHostedScriptChangesTheCatalog(t *testing.T) {
	declare := func(multiplier int64) func(*rig, api.Caller) {
		return func(r *rig, c api.Caller) {
			must(r, c, api.AddMeter, api.Meter{Name: "main", MeterOptions: api.MeterOptions{Multiplier: new(reading.FromInt(multiplier, 0))}})
			must(r, c, api.SetState, api.StateEntry{Key: "k", JSON: "1"})
			var q billing.Query
			q.Period = "2026"
			q.Meters = []string{"main"}
			if rows := must(r, c, api.Billing, q).Rows; rows[0].Multiplier.String() != fmt.Sprint(multiplier) {
				t.Errorf("the script's own bill has %+v", rows)
			}
		}
	}
	r := newRig(t, "2026-01-01 00:00", declare(40))
	repl := r.Session()
	defer repl.Close()
	must(r, repl, api.Begin, api.Session{Site: "yard"})
	declare(1)(r, repl)
	for _, edit := range []func(){func() { r.program.declare, r.program.err = declare(4000), errors.New("typo") }, func() { r.program.declare, r.program.err = yard(""), nil }} {
		edit()
		r.Reload()
		r.work.Wait()
		if meters, _ := r.store.Meters("yard"); meters[0].Multiplier.String() != "40" || r.site().Error == nil {
			t.Errorf("%+v, %v", meters, r.site().Error)
		}
	}
}

func TestAJobSeesThePollOfTheSameInstant(t *testing.T) {
	r := newRig(t, "2026-01-01 00:50", yard("@hourly", api.Job{Name: "look", Cron: "@hourly"}))
	r.program.job = func(api.JobRun) error {
		r.expectReadings("2026-01-01 01:00")
		return nil
	}
	r.pass(time.Hour)
	r.expectNotes("look 01-01 01:00")
}

func TestOverlappingRunsAreSkippedWhilePollsGoOn(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("* * * * *", api.Job{Name: "slow", Cron: "* * * * *"}))
	release := make(chan struct{})
	r.program.job = func(api.JobRun) error { <-release; return nil }
	r.Begin()
	for minute := range int64(3) {
		r.clock.Advance(time.Minute)
		r.tick()
		testkit.Eventually(t, "the poll", func() bool { return r.site().Polls[0].Runs == minute+1 })
	}
	close(release)
	r.work.Wait()
	if job := r.site().Jobs[0]; job.Runs != 1 || job.Skipped != 2 {
		t.Errorf("%+v", job)
	}
}

func TestAReloadMissesNoPollAndKeepsTheCounts(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("* * * * *"))
	for range 3 {
		r.clock.Advance(time.Minute) // the poll is due, and the reload comes first
		r.Reload()
		r.work.Wait()
		r.pass(0)
	}
	r.expectReadings("2026-01-01 00:01", "2026-01-01 00:02", "2026-01-01 00:03")
	if site := r.site(); site.Polls[0].Runs != 3 || site.Meters[0].Health.Connects > 1 || len(r.Status().Buses) != 1 {
		t.Errorf("%+v", site)
	}
}

func TestASilentMeterRaisesOneAlarmAndAShortSilenceNone(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("*/15 * * * *"))
	wake := func() {}
	r.boot("2026-01-01 00:00", func(c *Config) { c.Clock = waking{r.clock, func() { wake() }} })
	m := r.simulated()
	r.pass(20 * time.Minute)
	m.SetDead(true)
	r.pass(time.Hour)
	if meter := r.site().Meters[0]; meter.State != api.Failing || meter.Error.Code != "offline" {
		t.Errorf("%+v", meter)
	}
	m.SetDead(false)
	r.pass(15 * time.Minute)
	r.expectNotes("failed meter main", "recovered meter main")

	m.SetDead(true)
	wake = func() { m.SetDead(false) }
	r.clock.Advance(at("2026-01-01 01:45").Sub(r.clock.Now()))
	r.tick()
	r.work.Wait()
	r.expectNotes()
	r.expectReadings("2026-01-01 00:15", "2026-01-01 01:30", "2026-01-01 01:45")
}

// waking calls wake during the wait for a meter's second chance.
type waking struct {
	*clock.Virtual
	wake func()
}

func (w waking) Sleep(ctx context.Context, d time.Duration) error {
	if d == runs.SecondChance {
		w.wake()
	}
	return w.Virtual.Sleep(ctx, d)
}

func TestAYearKeepsMemoryAndGoroutinesFlat(t *testing.T) {
	if testing.Short() {
		t.Skip("takes some seconds")
	}
	r := newRig(t, "2026-01-01 00:00", yard("*/15 * * * *", catchUp("day", "@daily")))
	r.boot("2026-01-01 00:00", func(c *Config) { c.NoSync = true })
	m := r.simulated()
	months := func(n int) (heap uint64, goroutines int) {
		for range n {
			m.SetDead(true)
			r.pass(24 * time.Hour)
			m.SetDead(false)
			r.Reload()
			r.pass(30 * 24 * time.Hour)
		}
		r.notes = nil
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc, runtime.NumGoroutine()
	}
	early, earlyGoroutines := months(2)
	late, lateGoroutines := months(10)
	t.Logf("heap %d KB, then %d KB; goroutines %d, then %d", early>>10, late>>10, earlyGoroutines, lateGoroutines)
	stored := 0
	err := r.store.Scan(t.Context(), store.Query{}, func(reading.Reading) error { stored++; return nil })
	// A leak of 16 bytes a poll would show.
	if late > early+400<<10 || lateGoroutines > earlyGoroutines+2 || err != nil || stored < 12*30*96-12 || r.site().Jobs[0].Runs != 372 {
		t.Errorf("%d readings, %d jobs, %v", stored, r.site().Jobs[0].Runs, err)
	}
}
