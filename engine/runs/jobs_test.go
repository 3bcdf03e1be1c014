package runs

import (
	"errors"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
)

const day = 24 * time.Hour

func TestAJobWaitsForThePollOfTheSameInstant(t *testing.T) {
	withRig(t, "2026-03-01 10:50", having(polling("@hourly", "a"), plain("look", "@hourly")), func(r *rig) {
		r.job = func() error {
			r.expectReadings("a", "11:00:00")
			return nil
		}
		time.AfterFunc(time.Second, r.meters.hold("a"))
		r.pass(10 * time.Minute)
		r.expectNotes("look 03-01 11:00")
	})
}

func TestJobsAndAlarmsComeInTheOrderInWhichTheyFellDue(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a"), plain("look", "2 * * * *")), func(r *rig) {
		r.scriptBusy = true
		r.meters.set("a", behaviour{err: errNoReply})
		r.pass(2 * time.Minute)
		r.meters.set("a", behaviour{})
		r.pass(time.Minute)
		r.scriptBusy = false
		r.tick()
		r.expectNotes("failed meter a", "look 03-01 10:02", "recovered meter a")
	})
}

func TestAJobIsSkippedWhileItsLastRunHasNotEnded(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a"), plain("slow", everyMinute)), func(r *rig) {
		r.scriptBusy = true
		r.pass(3 * time.Minute)
		r.scriptBusy = false
		r.tick()
		r.expectNotes("slow 03-01 10:01")
		r.expectCounts(r.status().Jobs[0], counts{runs: 1, skipped: 2})
		r.expectCounts(r.status().Polls[0], counts{runs: 3})
	})
}

func TestALostRunIsATroubleIfTheJobRecords(t *testing.T) {
	losses := map[string]func(*rig){
		"a run was skipped": func(r *rig) {
			r.scriptBusy = true
			r.pass(2 * time.Minute)
			r.scriptBusy = false
		},
		"runs were missed, 9 in all": func(r *rig) { r.clock.Suspend(10 * time.Minute) },
	}
	for message, lose := range losses {
		withRig(t, "2026-03-01 10:00", having(plain("dip", everyMinute)), func(r *rig) {
			r.job = func() error { return r.record("") }
			r.pass(time.Minute)
			lose(r)
			r.tick()
			job := r.status().Jobs[0]
			if job.State != api.Degraded || !strings.HasPrefix(job.Error.Message, message) {
				r.t.Errorf("%s: %+v", message, job)
			}
			r.pass(2 * time.Minute)
			r.expectState("the job", r.status().Jobs[0].State, api.OK)
		})
	}
}

func TestAfterASuspendOnlyARecentRunIsMade(t *testing.T) {
	withRig(t, "2026-03-01 02:50", having(plain("six", "0 6 * * *"), plain("often", everyMinute)), func(r *rig) {
		r.clock.Suspend(5*time.Hour + 30*time.Second)
		r.tick()
		r.expectNotes("often 03-01 07:50")
		jobs := r.status().Jobs
		r.expectCounts(jobs[0], counts{runs: 1, missed: 299})
		r.expectCounts(jobs[1], counts{missed: 1})
	})
}

func TestASlipNeitherRepeatsNorLeavesOutAJob(t *testing.T) {
	slip := func(r *rig, by time.Duration) {
		r.clock.Step(by)
		r.pass(3 * time.Second)
		r.clock.Step(-by)
		r.pass(3 * time.Second)
	}
	withRig(t, "2026-03-01 05:30", having(plain("six", "0 6 * * *")), func(r *rig) {
		slip(r, time.Hour)
		r.pass(time.Hour)
		r.expectNotes("six 03-01 06:00")
	})
	withRig(t, "2026-03-01 03:59", having(plain("hour", "@hourly")), func(r *rig) {
		r.pass(2 * time.Minute)
		slip(r, -time.Hour)
		r.expectNotes("hour 03-01 04:00")
		r.expectCounts(r.status().Jobs[0], counts{runs: 1})
	})
}

func TestNoJobRunsWhileTheClockIsWrong(t *testing.T) {
	withRig(t, "1970-01-01 00:00", having(polling("@hourly", "a"), plain("hour", "@hourly")), func(r *rig) {
		r.pass(90 * time.Minute)
		r.expectReadings("a")
		r.clock.Step(at("2026-03-01 10:00").Sub(r.clock.Now()))
		r.tick()
		r.expectNotes("hour 03-01 10:00")
		r.expectReadings("a", "09:30:00", "10:00:00")
		r.expectCounts(r.status().Polls[0], counts{runs: 2})
	})
}

func TestAReloadDropsTheQueuedRunsAndTheAlarmOfAJobThatIsGone(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(plain("old", everyMinute), plain("kept", "2 * * * *")), func(r *rig) {
		r.job = func() error { return errors.New("typo") }
		r.pass(time.Minute)
		r.job = nil
		r.scriptBusy = true
		r.pass(time.Minute)
		r.load(plain("kept", "2 * * * *"))
		r.load(plain("kept", "2 * * * *"), plain("old", everyMinute))
		r.scriptBusy = false
		r.tick()
		r.expectNotes("old 03-01 10:01", "failed job old", "kept 03-01 10:02")
	})
}

func TestPollsAndJobsCanBeRunWhenTheyAreNotDue(t *testing.T) {
	schedules := having(polling("@daily", "a"), plain("one", "@daily"), plain("two", "@daily"))
	withRig(t, "2026-03-01 10:00", schedules, func(r *rig) {
		r.locked(func() {
			r.StartAllPolls()
			r.QueueJobs("two", r.clock.Now())
		})
		if count := r.QueuedJobs(); count != 1 {
			r.t.Errorf("%d runs are queued", count)
		}
		r.tick()
		r.QueueJobs("", r.clock.Now())
		r.tick()
		r.expectReadings("a", "10:00:00")
		r.expectNotes("two 03-01 10:00", "one 03-01 10:00", "two 03-01 10:00")
	})
}

func TestAChangedSerialNumberIsReportedForRecordedReadingsToo(t *testing.T) {
	withRig(t, "2026-03-01 10:00", nil, func(r *rig) {
		r.check(r.record("A1"))
		r.restart("2026-03-01 10:30")
		r.check(r.record("")) // a value that is computed or imported has no serial number
		r.restart("2026-03-01 11:00")
		r.check(r.record("B2"))
		incidents := r.Incidents.Recent()
		if len(incidents) != 1 || !strings.Contains(incidents[0].Error.Message, "from A1 to B2") {
			r.t.Errorf("%+v", incidents)
		}
	})
}

func TestAFailedCatchUpIsTriedAgainAndHoldsUpTheNext(t *testing.T) {
	daily := catchingUp("day", "@daily")
	withRig(t, "2026-01-01 23:00", having(daily), func(r *rig) {
		r.tick()
		r.job = func() error { return errors.New("no disk") }
		r.restart("2026-01-03 06:00", daily)
		r.pass(29 * time.Second) // tries come after 10 s, and 20 s later
		r.expectNotes("day 01-02 00:00", "failed job day", "day 01-02 00:00")
		r.expectCounts(r.status().Jobs[0], counts{runs: 2, failures: 2})

		r.restart("2026-01-03 06:01", daily)
		r.tick()
		r.job = nil
		r.pass(10 * time.Second)
		r.expectNotes("day 01-02 00:00", "failed job day", "day 01-02 00:00", "recovered job day", "day 01-03 00:00")
	})
}

func TestProgressIsStoredWithItsCronLine(t *testing.T) {
	withRig(t, "2026-01-01 23:00", having(catchingUp("day", "@daily")), func(r *rig) {
		r.locked(r.StartDue)
		if !r.ProgressIsUrgent() {
			r.t.Error("a new job's progress can wait")
		}
		r.pass(2 * time.Hour)
		text, _, err := r.Store.Get("job", "yard\nday")
		if string(text) != `{"time":"2026-01-02T00:00:00Z","cron":"@daily"}` || r.ProgressIsUrgent() {
			r.t.Errorf("%s (%v)", text, err)
		}
	})
}

func TestProgressThatCannotBeStoredIsTriedAgain(t *testing.T) {
	withRig(t, "2026-01-01 23:00", having(catchingUp("day", "@daily")), func(r *rig) {
		r.check(r.Store.Close())
		r.tick()
		r.SaveProgress()
		if incidents := r.Incidents.Recent(); len(incidents) != 1 || incidents[0].Count != 2 {
			r.t.Errorf("%+v", incidents)
		}
	})
}

func TestAnotherCronLineOwesNothing(t *testing.T) {
	withRig(t, "2026-01-01 00:00", having(catchingUp("report", "5 0 1 * *")), func(r *rig) {
		r.pass(20 * day)
		r.restart("2026-01-22 10:30", catchingUp("report", "@hourly"))
		r.pass(time.Hour)
		r.load(catchingUp("report", "15 * * * *"))
		r.pass(time.Hour)
		r.expectNotes("report 01-01 00:05", "report 01-22 11:00", "report 01-22 12:15")
	})
}

func TestAJobOwesNothingFromWhenItDidNotCatchUp(t *testing.T) {
	withRig(t, "2026-01-01 10:00", having(catchingUp("day", "@daily")), func(r *rig) {
		r.tick()
		r.restart("2026-01-02 10:00", plain("day", "@daily"))
		r.restart("2026-01-09 10:00", catchingUp("day", "@daily"))
		r.pass(day)
		r.expectNotes("day 01-10 00:00")
	})
}

func TestCatchUpGoesBackFourHundredDays(t *testing.T) {
	yearly := catchingUp("year", "@yearly")
	withRig(t, "2026-06-01 00:00", having(yearly), func(r *rig) {
		r.tick()
		r.restart("2030-01-20 00:00", yearly)
		r.tick()
		r.expectCounts(r.status().Jobs[0], counts{runs: 2, missed: 2})
	})
}

func TestAFirstStartInThePastCausesNoStorm(t *testing.T) {
	for _, start := range []string{"1970-01-01 00:00", "2026-01-01 00:10"} {
		withRig(t, start, having(catchingUp("day", "@daily")), func(r *rig) {
			r.pass(time.Minute)
			r.clock.Step(at("2026-09-01 23:00").Sub(r.clock.Now()))
			r.pass(2 * time.Hour)
			r.expectNotes("day 09-02 00:00")
		})
	}
}

func TestALeapOfYearsCausesNoStorm(t *testing.T) {
	withRig(t, "2026-02-28 23:00", having(catchingUp("bill", "5 0 1 * *")), func(r *rig) {
		r.pass(2 * time.Hour)
		r.clock.Step(3660 * day)
		r.pass(time.Minute)
		r.clock.Step(-3660 * day)
		r.pass(31 * day)
		r.expectNotes("bill 03-01 00:05", "bill 04-01 00:05")
	})
}

func TestNoRunIsCaughtUpAfterTheSignalToStop(t *testing.T) {
	daily := catchingUp("day", "@daily")
	withRig(t, "2026-01-01 23:00", having(daily), func(r *rig) {
		r.tick()
		r.restart("2026-01-09 00:00", daily)
		r.job = func() error {
			r.Work.Stop()
			return nil
		}
		r.tick()
		r.expectNotes("day 01-02 00:00")
	})
}
