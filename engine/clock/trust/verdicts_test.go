package trust

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestASlipOfTheClockThatIsPutRightCostsOnlyItsOwnReadings(t *testing.T) {
	for _, story := range []string{
		"-1h for 3s",
		"-20m for 3s",
		"-20m for 5m",
		"-10m for 25m",
		"20m for 3s",
		"20m for 5m",
		"10m for 25m",
		"87600h for 2m",
		"-490000h for 3m",
		"-20m for 2m, -10m for 2m",
		"-20m for 2m, 20m for 2m",
		"20m for 2m, -20m for 2m",
		"20m for 2m, 40m for 2m, 10m for 2m",
		"-20m for 2m, 0h for 5m, -20m for 2m",
		"20m for 8m, 0h for 2m, 20m for 2m",
		"-20m for 2m, restart, -20m for 2m",
		"-3h for 2m, restart, -3h for 2m",
		"20m for 2m, restart, 20m for 2m",
		"20m for 2m, restart, 20m for 2m, restart, 20m for 2m",
		"20m for 2m, 0h for 1m, restart",
		"restart, 0h for 2m, -20m for 2m",
		"sync, -20m for 2m, stop, 0h for 10m, sync, start",
		"sync, 20m for 2m, stop, 0h for 10m, sync, start",
		"20m for 2m, stop, 0h for 1m, sync, start",
		"20m for 2m, crash, start, 20m for 2m",
	} {
		t.Run(story, func(t *testing.T) {
			r := newRig(t)
			r.play("start, 0h for 25m, " + story + ", 0h for 3m")
			r.expectNoTrouble()
			right, wrong := r.expectBilledIfRight()

			// Nor do the readings that are yet to come suffer.
			r.pass(25 * time.Minute)
			r.expectBilled(right+25, wrong)
		})
	}
}

func TestReadingsThatAreBackInBillsAreReported(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 5m, 1h for 2m, 0h for 1s")
	r.expectBilled(5, 2)
	want := []string{
		"failed yard: the clock was wrong by -1h0m0s, so its readings from 2026-03-01T12:00:00Z to ",
		"recovered yard: the clock was set and then put right",
		"failed yard: the clock was wrong by 1h0m0s, so 2 of the readings from 2026-03-01T13:05:00Z",
	}
	if !slices.EqualFunc(r.reports, want, strings.HasPrefix) {
		t.Errorf("%q", r.reports)
	}
}

func TestAStepForwardShowsThatAYoungClockHadNotBeenSet(t *testing.T) {
	r := newRig(t)
	r.play("-72h for 0s, start, -72h for 5m, 0h for 30s")
	r.expectError(r.Trouble(), "the clock was wrong by -72h0m0s")
	r.pass(2 * time.Minute)
	r.expectNoTrouble()
	r.expectBilled(3, 5)
}

func TestAStepForwardPutsNoOldOrSynchronisedClockInDoubt(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 2m")
	r.clock.Advance(7 * 24 * time.Hour)
	r.play("1h for 10s")
	r.expectBilled(2, 0)

	r = newRig(t)
	r.play("start, 0h for 2m, sync, 1h for 10s")
	r.expectBilled(2, 0)
	r.expectError(r.Trouble(), "the clock was synchronised, and has been set by 1h0m0s")
	r.play("0h for 2m")
	r.expectNoTrouble()
}

func TestASmallStepOrASuspendExcludesNothing(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 5m, 4m for 2m, -1m for 2m")
	r.clock.Suspend(5 * time.Hour)
	r.pass(time.Minute)
	r.expectNoTrouble()
	if list := r.corrections(); len(list) > 0 {
		t.Errorf("%+v", list)
	}
}

func TestTimesThatComeTwiceAreATroubleWhileTheyLast(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 30m, -20m for 15m")
	r.expectError(r.Trouble(), "readings are kept out of bills until it reaches 2026-03-01T12:30:00Z again")
	r.pass(6 * time.Minute)
	r.expectNoTrouble()
	samples := r.samples()
	if len(samples) != 51 {
		t.Errorf("%d of 51 readings are stored", len(samples))
	}
	for _, s := range samples {
		twice := s.stamped.After(noon.Add(10*time.Minute)) && s.stamped.Before(noon.Add(30*time.Minute))
		if s.billed == twice {
			t.Fatalf("%+v", s)
		}
	}
}

func TestAnExclusionThatTheOperatorHasWithdrawnStaysSo(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 30m, -20m for 2m")
	r.NoticeWithdrawal()
	r.expectError(r.Trouble(), "kept out of bills until")
	r.check(r.db.Withdraw(r.corrections()[0].ID))
	r.NoticeWithdrawal()
	r.expectNoTrouble()
	r.play("restart, -20m for 2m")
	if list := r.corrections(); len(list) > 0 {
		t.Errorf("it is back: %+v", list)
	}
}

func TestAClockThatWasAheadFromTheStartCostsNoLaterReading(t *testing.T) {
	for _, ending := range []string{"0h for 1m, sync", "stop, 0h for 0s, sync, start"} {
		r := newRig(t)
		r.play("10m for 0s, start, 10m for 15m, " + ending)
		r.pass(15 * time.Minute)
		r.expectNoTrouble()
		for _, s := range r.samples() {
			// What lies before the times that came twice is off, but in order.
			if s.stamped.After(noon.Add(15*time.Minute)) && s.billed != s.rightlyStamped() {
				t.Fatalf("%s: %+v", ending, s)
			}
		}
	}
}

func TestManyRestartsDoNotPushASlipOutOfTheHistory(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 5m, 20m for 1m")
	for range 40 {
		r.play("restart, 20m for 3s")
	}
	r.play("0h for 1m")
	r.expectBilled(6, 3)
}
