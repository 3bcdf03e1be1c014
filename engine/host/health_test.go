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
	"meterhost/store/problem"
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

func TestADriverThatIsCutOffFailsItsMeter(t *testing.T) {
	inWorld(t, func(w *world) {
		w.driverError = context.DeadlineExceeded
		w.start()
		w.pass(time.Minute)
		w.expectProblem("meter a")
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
		raised := 2*rounds*meters + len(failing)
		if dropped == 0 || dropped+len(w.told) != raised || status.Errors[0].Name != "onError" {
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
			if len(errs) != 1 || errs[0].Name != "a" {
				w.t.Fatalf("%+v", errs)
			}
			report := errs[0].Error
			if !strings.Contains(report.Message, change) || !strings.Contains(report.Hint, "correct exchange") {
				w.t.Errorf("%+v", report)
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
