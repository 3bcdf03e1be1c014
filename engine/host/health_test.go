package host

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

const everyMinute = "* * * * *"

func TestAPollSkippedOnABusyBusIsATrouble(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.occupy("a", 100*time.Second)
		w.pass(95 * time.Second)
		w.expectProblem("yard: poll")
		w.pass(time.Minute)
		w.expectProblem("a run was skipped on " + busOf("a"))
		w.expectTold("yard", "failed poll "+everyMinute)
		w.pass(time.Minute)
		w.expectOK()
		w.expectTold("yard", "recovered poll "+everyMinute)
	})
}

func TestAStalledPollHasNotRecoveredWhileASkipIsYetToBeReported(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.pass(35 * time.Second)
		w.occupy("a", 125*time.Second)
		w.meters["a"].dead.Store(true)
		w.pass(120 * time.Second)
		w.expectTold("yard", "failed poll "+everyMinute)

		// The run gets further, but the meter answers only its second chance.
		w.pass(10 * time.Second)
		w.meters["a"].dead.Store(false)
		w.pass(30 * time.Second)
		w.expectProblem("a run was skipped on " + busOf("a"))
		w.expectTold("yard")

		w.pass(2 * time.Minute)
		w.expectOK()
		w.expectTold("yard", "recovered poll "+everyMinute)
	})
}

func TestPollsSkippedForASilentMeterAloneRaiseOnlyItsAlarm(t *testing.T) {
	inWorld(t, func(w *world) {
		w.polls[0].Cron = "@every 1s"
		w.polls[0].Meters = []string{"a"}
		w.driverError = problem.New(problem.Timeout, "no reply in 5s")
		w.start()
		w.pass(3 * time.Second)
		w.expectProblem("a run was skipped")
		w.pass(20 * time.Second)
		w.edit(func() { w.driverError = nil })
		w.pass(8 * time.Second)
		w.expectOK()
		w.expectTold("yard", "failed meter a", "recovered meter a")
		if poll := w.host.Status().Sites[1].Polls[0]; poll.Skipped == 0 {
			w.t.Errorf("%+v", poll)
		}
	})
}

func TestAPollThatDoesNotEndIsATroubleAndFailsTheHost(t *testing.T) {
	inWorld(t, func(w *world) {
		w.polls[0].Cron = "1 12 * * *"
		w.start()
		w.occupy("a", 24*time.Hour)
		w.pass(3 * time.Minute)
		w.expectProblem("a run has not ended")
		w.expectTold("yard", "failed poll 1 12 * * *")
		if err := w.stop(); err == nil || !strings.Contains(err.Error(), "1 readings were not taken") {
			w.t.Error(err)
		}
	})
}

func TestMissedRunsAreATroubleIfTheyWouldHaveStoredReadings(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.pass(time.Minute)
		w.slept.Add(int64(10 * time.Minute))
		w.pass(time.Second)
		w.expectProblem("yard: poll * * * * *: runs were missed, 9 in all")
		w.expectProblem("well: job dip: runs were missed, 9 in all")
		w.pass(2 * time.Minute)
		w.expectOK()
		w.expectTold("yard", "failed poll "+everyMinute, "recovered poll "+everyMinute)
		w.expectTold("well", "failed job dip", "recovered job dip")
	})
}

func TestASkippedJobThatRecordsIsATrouble(t *testing.T) {
	inWorld(t, func(w *world) {
		w.jobDelay.Store(int64(70 * time.Second))
		w.start(func(c *Config) { c.JobTimeout = time.Hour })
		w.pass(95 * time.Second)
		w.expectProblem("well: job dip: a run was skipped")
	})
}

func TestPollsThatFellDueDuringLoadingAreNoTrouble(t *testing.T) {
	inWorld(t, func(w *world) {
		w.polls[0].Cron = "@every 1s"
		w.load()
		w.pass(5 * time.Second)
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
		defer cancel()
		w.host.Run(ctx, func() {})
		w.expectOK()
	})
}

func TestAReloadDoesNotLoseThePollThatIsDue(t *testing.T) {
	r := newRig(t, "2026-01-01 00:00", yard("@hourly"))
	r.pass(0)
	r.clock.Advance(time.Hour)
	r.program.declare = yard("0 * * * *")
	r.Reload()
	r.work.Wait()
	r.pass(0)
	r.expectReadings("2026-01-01 01:00")
}

func TestReadingsThatTheStoreRefusesAreATrouble(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		otherUnit := &reading.Quantity{Name: "energy_import", Unit: "MJ", Kind: reading.Counter}
		old := reading.Reading{Site: "yard", Meter: "a", Time: worldStart, Values: []reading.Value{{Quantity: otherUnit}}}
		if err := w.host.store.Append(w.t.Context(), []reading.Reading{old}); err != nil {
			w.t.Fatal(err)
		}
		w.pass(5 * time.Minute)
		w.expectProblem(`in "MJ", not in "kWh"`)
		w.expectTold("yard", "failed poll "+everyMinute)
	})
}

func TestADriverThatIsCutOffFailsItsMeter(t *testing.T) {
	inWorld(t, func(w *world) {
		w.driverError = context.DeadlineExceeded
		w.start()
		w.pass(time.Minute)
		w.expectProblem("meter a")
	})
}

func TestAPollThatWorksDoesNotHideOneThatFails(t *testing.T) {
	inWorld(t, func(w *world) {
		w.polls = []api.Poll{
			{Cron: "@every 10s", Meters: []string{"a"}, Quantities: []string{"energy_import"}},
			{Cron: "*/5 * * * *", Meters: []string{"a"}, Quantities: []string{"power"}},
		}
		w.meters["a"].powerless.Store(true)
		w.start()
		w.pass(12 * time.Minute)
		w.expectProblem("meter a")
		w.meters["a"].powerless.Store(false)
		w.pass(3 * time.Minute)
		w.expectOK()

		// An outage is over as soon as either poll has found that.
		w.meters["a"].dead.Store(true)
		w.pass(6 * time.Minute)
		w.meters["a"].dead.Store(false)
		w.pass(2 * time.Minute)
		w.expectOK()
		w.expectTold("yard", "failed meter a", "recovered meter a", "failed meter a", "recovered meter a")
	})
}

func TestAMeterThatGivesAPartRaisesAnAlarmAndAnotherWhenItGoesSilent(t *testing.T) {
	inWorld(t, func(w *world) {
		w.meters["a"].powerless.Store(true)
		w.start()
		w.pass(3 * time.Minute)
		w.expectTold("yard", "failed meter a")
		w.meters["a"].dead.Store(true)
		w.pass(3 * time.Minute)
		w.expectTold("yard", "failed meter a")
	})
}

// flood has some made-up meters of yard fail and recover by turns. The even ones end
// up failing, and are returned.
func (w *world) flood(meters, rounds int) (failing []string) {
	yard := w.host.allSites()[0]
	yard.mu.Lock()
	defer yard.mu.Unlock()
	for range rounds {
		for _, err := range []error{problem.Invalidf("no reply"), nil} {
			for i := range meters {
				yard.alarms.Tell(alarm.Meter.Named(fmt.Sprint("flat-", i)), err)
			}
		}
	}
	for i := 0; i < meters; i += 2 {
		yard.alarms.Tell(alarm.Meter.Named(fmt.Sprint("flat-", i)), problem.Invalidf("no reply"))
		failing = append(failing, fmt.Sprint("yard meter flat-", i))
	}
	slices.Sort(failing)
	return failing
}

func (w *world) beliefs() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Sorted(maps.Keys(w.believed))
}

func TestAFloodOfAlarmsIsCountedAndLeavesTheHookWithTheTrueState(t *testing.T) {
	inWorld(t, func(w *world) {
		const meters, rounds = 1500, 2
		w.start()
		w.hookDelay.Store(int64(10 * time.Second))
		failing := w.flood(meters, rounds)
		w.expectProblem("alarms wait for the hooks")
		w.pass(20 * time.Second)
		w.expectOK()
		if got := w.beliefs(); !slices.Equal(got, failing) {
			w.t.Errorf("the hook knows of %d failing meters, not %d", len(got), len(failing))
		}
		status := w.host.Status()
		dropped := int(status.Sites[1].DroppedAlarms)
		if dropped == 0 || dropped+len(w.told) != 2*rounds*meters+len(failing) || status.Errors[0].Name != "onError" {
			w.t.Errorf("%d dropped, %d told, %+v", dropped, len(w.told), status.Errors)
		}
	})
}

func TestAlarmsThatStillWaitAtTheEndAreCountedInTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start(func(c *Config) { c.JobTimeout = time.Hour })
		w.hookDelay.Store(int64(2 * grace))
		w.flood(3000, 0)
		w.mustStop()
		const want = `msg="alarms are dropped, as the site has ended before its hooks were called" site=yard count=1499`
		if log := w.log.String(); !strings.Contains(log, want) || strings.Contains(log, "site=well count") {
			w.t.Error(log)
		}
	})
}

func TestAChangedSerialNumberIsReported(t *testing.T) {
	inWorld(t, func(w *world) {
		expectReport := func(was, is int) {
			w.t.Helper()
			change := fmt.Sprintf("changed from %d to %d", was, is)
			errs := w.host.Status().Errors
			if len(errs) != 1 || errs[0].Name != "a" || !strings.Contains(errs[0].Error.Message, change) ||
				!strings.Contains(errs[0].Error.Hint, "correct exchange") {
				w.t.Errorf("%+v", errs)
			}
			w.mu.Lock()
			defer w.mu.Unlock()
			if log := w.log.String(); strings.Count(log, change) != 1 {
				w.t.Error(log)
			}
		}
		w.start()
		w.pass(time.Minute)
		w.meters["a"].exchanges.Add(1)
		w.pass(20 * time.Minute)
		expectReport(1000, 1001)
		w.mustStop()

		w.meters["a"].exchanges.Add(1)
		w.load()
		if err := w.host.Once(w.t.Context(), true, ""); err != nil {
			w.t.Error("an exchange is no failure:", err)
		}
		expectReport(1001, 1002)
		w.mustStop()

		w.start()
		w.pass(time.Minute)
		if errs := w.host.Status().Errors; len(errs) > 0 {
			w.t.Errorf("%+v", errs)
		}
	})
}

func TestAChangedSerialNumberIsReportedForRecordedReadingsToo(t *testing.T) {
	record := func(serial string) func(*rig, api.Caller) {
		return func(r *rig, c api.Caller) {
			energy, _ := reading.Lookup("energy_import")
			tank := reading.Reading{Meter: "tank", Serial: serial, Values: []reading.Value{{Quantity: energy}}}
			must(r, c, api.SetSite, api.Site{Name: "farm"})
			must(r, c, api.Record, api.Recording{Readings: []reading.Reading{tank}})
		}
	}
	r := newRig(t, "2026-01-01 00:00", record("A1"))
	r.program.declare = record("") // a value that is computed or imported has no serial number
	r.boot("2026-01-01 00:30")
	r.program.declare = record("B2")
	r.boot("2026-01-01 01:00")
	if errs := r.Status().Errors; len(errs) != 1 || !strings.Contains(errs[0].Error.Message, "from A1 to B2") {
		t.Errorf("%+v", errs)
	}
}
