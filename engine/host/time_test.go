package host

import (
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
)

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
	r := newRig(t, "2026-03-01 09:50", yard("@hourly", catchUp("day", "@daily"), api.Job{Name: "hour", Cron: "30 * * * *"}))
	r.pass(20 * time.Minute)
	r.boot("1970-01-01 00:00")
	r.pass(130 * time.Minute)
	r.expectReadings("2026-03-01 10:00")
	if problems := r.Status().Problems; len(problems) != 1 || !strings.Contains(problems[0], "the clock is behind") {
		t.Error(problems)
	}
	r.clock.Step(at("2026-03-03 08:50").Sub(r.clock.Now()))
	r.pass(15 * time.Minute)
	r.expectReadings("2026-03-01 10:00", "2026-03-03 07:40", "2026-03-03 08:40", "2026-03-03 09:00")
	r.expectNotes("failed clock ", "day 03-02 00:00", "recovered clock ", "day 03-03 00:00")
	r.expectExcluded("")
}

func TestAFirstStartInThePastCausesNoStorm(t *testing.T) {
	for _, start := range []string{"1970-01-01 00:00", "2026-01-01 00:10"} {
		r := newRig(t, start, yard("", catchUp("day", "@daily")))
		r.pass(time.Minute)
		r.clock.Step(at("2026-09-01 23:00").Sub(r.clock.Now()))
		r.pass(2 * time.Hour)
		r.notes = slices.DeleteFunc(r.notes, func(note string) bool { return strings.Contains(note, " clock ") })
		r.expectNotes("day 09-02 00:00")
	}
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

func TestASuspendMissesRunsAndExcludesNothing(t *testing.T) {
	r := newRig(t, "2026-03-01 02:50", yard("@hourly", api.Job{Name: "six", Cron: "0 6 * * *"}, api.Job{Name: "often", Cron: "* * * * *"}))
	r.clock.Suspend(5*time.Hour + 30*time.Second)
	r.pass(0)
	r.expectReadings("2026-03-01 07:50")
	r.expectNotes("failed poll @hourly", "often 03-01 07:50")
	r.expectExcluded("")
	if site := r.site(); site.Polls[0].Missed != 4 || site.Jobs[0].Missed != 299 || site.Jobs[1].Missed != 1 {
		t.Errorf("%+v", site)
	}
}

func TestALeapOfYearsCausesNoStorm(t *testing.T) {
	r := newRig(t, "2026-02-28 23:00", yard("", catchUp("bill", "5 0 1 * *")))
	r.pass(2 * time.Hour)
	r.clock.Step(3660 * 24 * time.Hour)
	r.pass(time.Minute)
	r.clock.Step(-3660 * 24 * time.Hour)
	r.pass(31 * 24 * time.Hour)
	r.expectNotes("bill 03-01 00:05", "bill 04-01 00:05")
}

// A bill that a fast clock has closed early is made again when the month is over.
func TestAStepBackKeepsPolling(t *testing.T) {
	r := newRig(t, "2026-02-28 21:30", yard("@hourly", catchUp("bill", "5 0 1 * *"), api.Job{Name: "plain", Cron: "6 0 * * *"}))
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
	if r.pass(time.Hour); len(r.Status().Problems) > 0 || r.site().Meters[0].LastReading.IsZero() {
		t.Error("a synchronised clock is not believed:", r.Status().Problems)
	}
}
