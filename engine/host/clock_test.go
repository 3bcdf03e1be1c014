package host

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/billing"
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
			wrongBy, lasting, _ := strings.Cut(step, " for ")
			w.setClock(w.duration(wrongBy))
			w.pass(w.duration(lasting))
		}
	}
}

func (w *world) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		w.t.Fatal(err)
	}
	return d
}

// The package trust has more such stories, with no host around them.
func TestASlipOfTheClockThatIsPutRightCostsOnlyItsOwnReadings(t *testing.T) {
	for _, story := range []string{
		"-20m for 5m",
		"87600h for 2m",
		"-490000h for 3m",
		"20m for 2m, -20m for 2m",
		"-3h for 2m, restart, -3h for 2m",
		"20m for 2m, restart, 20m for 2m",
		"sync, 20m for 2m, stop, 0h for 10m, sync, start",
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
		bill, err := api.Billing.Call(w.t.Context(), session, api.BillQuery{Query: q})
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
		setBackTo := at("2026-03-01 12:10").Add(time.Second)
		for _, s := range w.samples() {
			twice := s.stamped.After(setBackTo) && s.stamped.Before(at("2026-03-01 12:31"))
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

func (r *rig) expectExcluded(want string) {
	r.t.Helper()
	list, err := r.store.Corrections("")
	var got []string
	for _, c := range list {
		got = append(got, c.From.Format("01-02 15:04")+" to "+c.To.Format("01-02 15:04"))
	}
	if err != nil || strings.Join(got, ", ") != want {
		r.t.Errorf("excluded %q, want %q (%v)", got, want, err)
	}
}

func TestAClockWithNoBatteryStartsInThePastAndJumps(t *testing.T) {
	r := newRig(t, "2026-03-01 09:50", yard("@hourly", catchUp("day", "@daily"), job("hour", "30 * * * *")))
	r.pass(20 * time.Minute)
	r.boot("1970-01-01 00:00")
	r.pass(130 * time.Minute)
	r.expectReadings("2026-03-01 10:00")
	if problems := r.Status().Problems; len(problems) != 1 || !strings.Contains(problems[0], "the clock is behind") {
		t.Error(problems)
	}
	r.clock.Step(at("2026-03-03 08:50").Sub(r.clock.Now()))
	r.pass(15 * time.Minute)
	r.expectReadings("2026-03-01 10:00", "2026-03-03 07:40", "2026-03-03 08:40", "2026-03-03 08:50", "2026-03-03 09:00")
	r.expectNotes("failed clock ", "day 03-02 00:00", "recovered clock ", "day 03-03 00:00")
	r.expectExcluded("")
}

func TestReadingsByAClockThatResumedFromItsShutdownAreNotBilled(t *testing.T) {
	r := newRig(t, "2026-03-01 09:50", yard("@hourly"))
	r.pass(20 * time.Minute)
	r.clock.Step(72 * time.Hour)
	r.pass(time.Minute)
	r.expectReadings("2026-03-01 10:00", "2026-03-04 10:10")
	r.expectExcluded("03-01 09:50 to 03-01 10:10")
	if poll := r.site().Polls[0]; poll.Missed != 71 {
		t.Errorf("%+v", poll)
	}
}

// A bill that a fast clock has closed early is made again when the month is over.
func TestAStepBackKeepsPolling(t *testing.T) {
	r := newRig(t, "2026-02-28 21:30", yard("@hourly", catchUp("bill", "5 0 1 * *"), job("plain", "6 0 * * *")))
	r.pass(3 * time.Hour)
	r.clock.Step(-2*time.Hour - time.Second)
	r.pass(3 * time.Hour)
	r.expectNotes("bill 03-01 00:05", "plain 03-01 00:06", "failed clock ", "bill 03-01 00:05", "recovered clock ")
	r.expectExcluded("02-28 22:29 to 03-01 00:30")
	if poll := r.site().Polls[0]; poll.Runs != 6 {
		t.Errorf("%+v", poll)
	}
}

func TestAClockThatWasAheadInAnEarlierRun(t *testing.T) {
	r := newRig(t, "2036-01-01 00:00", yard("@hourly", catchUp("day", "@daily")))
	r.pass(time.Minute)
	r.boot("2026-03-01 22:30", func(c *Config) { c.TrustClock = true })
	r.pass(2 * time.Hour)
	r.expectNotes("day 03-02 00:00")
	r.boot("2026-03-02 00:40")
	r.pass(time.Hour)
	r.expectReadings("2026-03-01 23:00", "2026-03-02 00:00", "2026-03-02 01:00")

	r.boot("2026-02-01 00:40")
	r.clock.Synchronise()
	r.pass(time.Hour)
	if len(r.Status().Problems) > 0 || r.site().Meters[0].LastReading.IsZero() {
		t.Error("a synchronised clock is not believed:", r.Status().Problems)
	}
}
