package host

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
	"meterhost/store/reading"
)

func TestCatchUpRunsEachMissedOccurrenceOnceInOrder(t *testing.T) {
	r := newRig(t, "2026-01-20 12:00", yard("", catchUp("bill", "5 0 1 * *"), job("plain", "6 0 1 * *")))
	r.pass(time.Minute)
	r.expectNotes()
	r.boot("2026-04-10 08:00")
	r.pass(time.Minute)
	r.expectNotes("bill 02-01 00:05", "bill 03-01 00:05", "bill 04-01 00:05")
	r.boot("2026-04-30 23:00")
	r.pass(2 * time.Hour)
	r.expectNotes("bill 05-01 00:05", "plain 05-01 00:06")
}

func TestAJobSeesThePollOfTheSameInstant(t *testing.T) {
	r := newRig(t, "2026-01-01 00:50", yard("@hourly", job("look", "@hourly")))
	r.program.job = func(api.JobRun) error {
		r.expectReadings("2026-01-01 01:00")
		return nil
	}
	r.pass(time.Hour)
	r.expectNotes("look 01-01 01:00")
}

func TestOverlappingRunsAreSkippedWhilePollsGoOn(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("* * * * *", job("slow", "* * * * *")))
	release := make(chan struct{})
	r.program.job = func(api.JobRun) error {
		<-release
		return nil
	}
	r.Begin()
	for minute := range int64(3) {
		r.clock.Advance(time.Minute)
		r.tick()
		testkit.Eventually(t, "the poll", func() bool { return r.site().Polls[0].Runs == minute+1 })
	}
	close(release)
	r.work.Wait()
	if slow := r.site().Jobs[0]; slow.Runs != 1 || slow.Skipped != 2 {
		t.Errorf("%+v", slow)
	}
}

func TestOnlyAHostedScriptChangesTheCatalog(t *testing.T) {
	declare := func(multiplier int64) func(*rig, api.Caller) {
		return func(r *rig, c api.Caller) {
			options := api.MeterOptions{Multiplier: new(reading.FromInt(multiplier, 0))}
			must(r, c, api.AddMeter, api.Meter{Name: "main", MeterOptions: options})
			must(r, c, api.SetState, api.StateEntry{Key: "k", JSON: "1"})
			var q api.BillQuery
			q.Period = "2026"
			q.Meters = []string{"main"}
			if rows := must(r, c, api.Billing, q).Rows; rows[0].Multiplier.String() != fmt.Sprint(multiplier) {
				t.Errorf("the script's own bill has %+v", rows)
			}
		}
	}
	r := newRig(t, "2026-01-01 00:00", declare(40))
	expectRefused := func(version func(*rig, api.Caller), err error) {
		t.Helper()
		r.program.declare = version
		r.program.err = err
		r.Reload()
		r.work.Wait()
		meters, _ := r.store.Meters("yard")
		if meters[0].Multiplier.String() != "40" || r.site().Error == nil {
			t.Errorf("%+v, %v", meters, r.site().Error)
		}
	}
	repl := r.Session()
	defer repl.Close()
	must(r, repl, api.Begin, api.Session{Site: "yard"})
	declare(1)(r, repl)
	expectRefused(declare(4000), errors.New("typo"))
	expectRefused(yard(""), nil)
}
