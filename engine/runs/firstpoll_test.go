package runs

import (
	"testing"
	"time"
)

// afterOutage lends a rig that was down over the end of January, and has yet to tick.
func afterOutage(t *testing.T, polls []any, use func(*rig)) {
	t.Helper()
	schedules := append(having(catchingUp("bill", "5 0 1 * *")), polls...)
	withRig(t, "2026-01-30 10:01", schedules, func(r *rig) {
		r.tick()
		r.restart("2026-02-02 06:01", schedules...)
		use(r)
	})
}

func TestACatchUpHasEveryPollReadFirst(t *testing.T) {
	afterOutage(t, having(polling("@hourly", "a"), polling("@monthly", "b")), func(r *rig) {
		r.job = func() error {
			r.expectReadings("a", "06:01:00")
			r.expectReadings("b", "06:01:00")
			return nil
		}
		r.pass(time.Hour)
		r.expectNotes("bill 02-01 00:05")
		r.expectReadings("a", "06:01:00", "07:00:00")
	})
}

func TestACatchUpWithNoPollRunsAtOnce(t *testing.T) {
	afterOutage(t, nil, func(r *rig) {
		r.tick()
		r.expectNotes("bill 02-01 00:05")
	})
}

func TestStatusSaysThatAJobWaitsForAPoll(t *testing.T) {
	afterOutage(t, having(polling("@daily", "a")), func(r *rig) {
		release := r.meters.hold("a")
		r.scriptBusy = true
		r.tick()
		if !r.status().Jobs[0].WaitsForPoll {
			r.t.Error("the job does not wait")
		}
		r.locked(release)
		if r.status().Jobs[0].WaitsForPoll {
			r.t.Error("the job still waits")
		}
	})
}

func TestADeadMeterDelaysACatchUpByOneSecondChance(t *testing.T) {
	afterOutage(t, having(polling("@daily", "a", "b")), func(r *rig) {
		r.meters.set("a", behaviour{err: errNoReply})
		var ran time.Time
		r.job = func() error {
			ran = r.clock.Now()
			return nil
		}
		r.tick()
		if want := at("2026-02-02 06:01").Add(SecondChance); !ran.Equal(want) {
			r.t.Errorf("the job ran at %v, want %v", ran, want)
		}
	})
}

func TestOnlyTheFirstCatchUpAddsAPoll(t *testing.T) {
	schedules := having(polling("@daily", "a"), catchingUp("hour", "@hourly"))
	withRig(t, "2026-03-01 10:30", schedules, func(r *rig) {
		r.pass(time.Hour)
		r.load(schedules...)
		r.pass(time.Hour)
		r.expectNotes("hour 03-01 11:00", "hour 03-01 12:00")
		r.expectReadings("a", "11:00:00")
	})
}

func TestAPollThatHasRunIsNotRepeatedForACatchUp(t *testing.T) {
	withRig(t, "2026-03-01 10:50", having(polling("@hourly", "a"), catchingUp("bill", "5 * * * *")), func(r *rig) {
		r.pass(20 * time.Minute)
		r.expectNotes("bill 03-01 11:05")
		r.expectReadings("a", "11:00:00")
	})
}
