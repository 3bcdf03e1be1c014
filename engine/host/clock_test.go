package host

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/billing"
	"meterhost/store/reading"
)

// expectBilledIfRight checks that bills get the readings with true times, and no others.
func (w *world) expectBilledIfRight() (wrong int) {
	w.t.Helper()
	for _, s := range w.samples() {
		if !s.rightlyStamped() {
			wrong++
		}
		if s.billed != s.rightlyStamped() {
			w.t.Fatalf("%s, read at %s and stamped %s: billed is %v",
				s.meter, s.read.Format(time.DateTime), s.stamped.Format(time.DateTime), s.billed)
		}
	}
	return wrong
}

// play acts out a story such as "-1h for 3s, restart, 0h for 10m", in which the first
// duration is the clock's error from then on.
func (w *world) play(story string) {
	w.t.Helper()
	for _, step := range strings.Split(story, ", ") {
		switch step {
		case "stop":
			w.mustStop()
		case "start":
			w.start()
		case "restart":
			w.mustStop()
			w.start()
		case "sync":
			w.synchronised.Store(true)
			w.pass(time.Second)
		default:
			first, second, _ := strings.Cut(step, " for ")
			wrongBy, err := time.ParseDuration(first)
			lasting, err2 := time.ParseDuration(second)
			if err != nil || err2 != nil {
				w.t.Fatal(step, err, err2)
			}
			w.setClock(wrongBy)
			w.pass(lasting)
		}
	}
}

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
	} {
		t.Run(story, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.polls[0].Meters = []string{"a"}
				w.start()
				w.pass(25 * time.Minute)
				w.play(story)
				w.clockError.Store(0)
				w.pass(3 * time.Minute)
				w.expectOK()
				w.expectBilledIfRight()

				// Nor do the readings that are yet to come suffer.
				before := w.stored("a")
				w.pass(25 * time.Minute)
				w.expectBilledIfRight()
				if got := w.stored("a") - before; got != 25 {
					w.t.Errorf("%d of 25 later readings are stored", got)
				}
			})
		})
	}
}

func TestABillUsesTheGoodReadingsAmongThoseOfASlip(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.play("0h for 30m, -20m for 10m, 0h for 5m")
		if wrong := w.expectBilledIfRight(); wrong < 20 {
			w.t.Errorf("only %d readings have a wrong time", wrong)
		}
		session := w.host.Session()
		defer session.Close()
		q := billing.Query{Tolerance: "1s"}
		q.From = "2026-03-01T12:12Z"
		q.To = "2026-03-01T12:18Z"
		bill, err := api.Billing.Call(w.t.Context(), session, q)
		if err != nil || len(bill.Rows) != 3 {
			w.t.Fatal(bill, err)
		}
		for _, row := range bill.Rows {
			if got := fmt.Sprint(row.Consumption, " ", row.Quality); got != "360 measured" {
				w.t.Errorf("%s: %s (%s)", row.Meter, got, row.Note)
			}
		}
	})
}

func TestTimesThatComeTwiceAreATroubleWhileTheyLast(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.play("0h for 30m, -20m for 15m")
		w.expectProblem("readings are kept out of bills until")
		w.expectTold("well", "failed clock")
		w.pass(6 * time.Minute)
		w.expectOK()
		w.expectTold("well", "recovered clock")
		for _, s := range w.samples() {
			twice := s.stamped.After(at("2026-03-01 12:10").Add(time.Second)) && s.stamped.Before(at("2026-03-01 12:31"))
			if s.billed == twice {
				w.t.Fatalf("%+v", s)
			}
		}
	})
}

func TestWithdrawingTheExclusionEndsTheTrouble(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.play("0h for 30m, -20m for 2m")
		list, _ := w.host.store.Corrections("")
		for _, c := range list {
			if err := w.host.store.Withdraw(c.ID); err != nil {
				w.t.Fatal(err)
			}
		}
		w.pass(2 * time.Minute)
		w.expectOK()
		w.play("restart, -20m for 2m")
		if list, _ := w.host.store.Corrections(""); len(list) > 0 {
			w.t.Errorf("they are back: %+v", list)
		}
	})
}

func TestAClockThatWasAheadFromTheStartCostsNoLaterReading(t *testing.T) {
	for _, ending := range []string{"0h for 1m, sync", "stop, 0h for 0s, sync, start"} {
		inWorld(t, func(w *world) {
			w.setClock(10 * time.Minute)
			w.start()
			w.play("10m for 15m, " + ending)
			w.pass(15 * time.Minute)
			w.expectOK()
			for _, s := range w.samples() {
				// What lies before the times that came twice is off, but in order.
				if s.stamped.After(at("2026-03-01 12:16")) && s.billed != s.rightlyStamped() {
					w.t.Fatalf("%s: %+v", ending, s)
				}
			}
		})
	}
}

func TestASiteThatOnlyRecordsIsProtectedFromAClockThatWasNotSet(t *testing.T) {
	inWorld(t, func(w *world) {
		w.polls = nil
		w.setClock(-72 * time.Hour)
		w.start()
		w.play("-72h for 5m, 0h for 5m")
		if wrong := w.expectBilledIfRight(); wrong != 5 {
			w.t.Errorf("%d readings have a wrong time", wrong)
		}
	})
}

func TestARecordedReadingWithATimeFromASlipIsRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.play("0h for 2m, 1h for 3s")
		tank := w.readTank()
		tank.Time = w.host.Clock.Now()
		w.setClock(0)
		session := w.host.Session()
		defer session.Close()
		_, err := api.Record.Call(w.t.Context(), session, api.Recording{Readings: []reading.Reading{tank}})
		if err == nil || !strings.Contains(err.Error(), "a clock that has just been set") {
			w.t.Error(err)
		}
	})
}

func TestAReadingThatWaitsForItsBatchFollowsAStep(t *testing.T) {
	inWorld(t, func(w *world) {
		w.setClock(-490000 * time.Hour)
		w.start()
		w.occupy("b", 40*time.Second)
		w.pass(31 * time.Second)
		w.play("0h for 5s")
		if all := w.samples(); len(all) != 1 || !all[0].rightlyStamped() {
			w.t.Errorf("%+v", all)
		}
	})
}

func TestLeavingASynchronisedTimeIsATrouble(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.play("sync, 1h for 10m")
		w.expectProblem("the clock was synchronised, and has been set by 1h0m0s")
		w.play("0h for 2m")
		w.expectOK()
	})
}

func TestReadingsThatNeverGetATimeAreATroubleAndFailTheHost(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start()
		w.play("0h for 1m, stop, -10m for 0s, start, -10m for 2m")
		w.expectTold("yard", "failed clock")
		if err := w.stop(); err == nil || !strings.Contains(err.Error(), "4 readings are lost") {
			w.t.Error(err)
		}
		w.play("start, -10m for 3m30s")
		w.expectProblem("readings were dropped while the clock was behind")
	})
}

func TestASlipNeitherRepeatsNorLeavesOutAJob(t *testing.T) {
	slip := func(r *rig, by time.Duration) {
		r.clock.Step(by)
		r.pass(3 * time.Second)
		r.clock.Step(-by)
		r.pass(3 * time.Second)
	}
	r := newRig(t, "2026-03-01 05:30", yard("", api.Job{Name: "six", Cron: "0 6 * * *"}))
	slip(r, time.Hour)
	r.pass(time.Hour)
	r.expectNotes("six 03-01 06:00")

	r = newRig(t, "2026-03-01 03:59", yard("", api.Job{Name: "hour", Cron: "@hourly"}))
	r.pass(2 * time.Minute)
	slip(r, -time.Hour)
	r.expectNotes("hour 03-01 04:00")
	if job := r.site().Jobs[0]; job.Missed != 0 {
		t.Errorf("%+v", job)
	}
}
