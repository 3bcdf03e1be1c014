package runs

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/store/reading"
)

// awaitBatch lets the readings that wait for a slower bus be stored.
func awaitBatch() {
	time.Sleep(BatchAge)
	synctest.Wait()
}

func TestAPollStoresAReadingEachTimeThatItIsDue(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling("*/15 * * * *", "a")), func(r *rig) {
		r.meters.set("a", behaviour{serial: "A1"})
		r.pass(40 * time.Minute)
		r.expectReadings("a", "10:15:00", "10:30:00")
		r.expectReadings("b")
		r.expectNotes()

		status := r.status()
		poll := status.Polls[0]
		r.expectCounts(poll, counts{runs: 2})
		if !poll.Last.Equal(at("2026-03-01 10:30")) || !poll.Next.Equal(at("2026-03-01 10:45")) {
			r.t.Errorf("%+v", poll)
		}
		a, b := status.Meters[0], status.Meters[1]
		r.expectState("a", a.State, api.OK)
		if !a.Polled || a.Serial != "A1" || a.Bus != "fake://a" || !a.LastReading.Equal(poll.Last) || b.Polled {
			r.t.Errorf("%+v", status.Meters)
		}
	})
}

func TestASilentMeterRaisesOneAlarm(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling("@every 10s", "a", "b")), func(r *rig) {
		r.meters.set("a", behaviour{err: errNoReply})
		r.pass(time.Minute)
		r.expectNotes("failed meter a")
		r.expectState("a", r.status().Meters[0].State, api.Failing)
		r.expectState("the poll", r.status().Polls[0].State, api.Degraded)
		if r.Online("a") || !r.Online("b") || !r.Online("unpolled") {
			r.t.Error("a alone should be offline")
		}

		r.meters.set("b", behaviour{err: errNoReply})
		r.pass(10 * time.Second)
		r.expectState("the poll", r.status().Polls[0].State, api.Failing)

		r.meters.set("a", behaviour{})
		r.pass(time.Minute)
		r.expectNotes("failed meter b", "recovered meter a")
	})
}

func TestAMeterThatHasJustFailedGetsASecondChance(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.pass(time.Minute)
		r.meters.set("a", behaviour{failNext: true})
		r.pass(time.Minute)
		r.expectReadings("a", "10:01:00", "10:02:20")
		r.expectNotes()
	})
}

func TestThereIsNoSecondChanceAfterTheSignalToStop(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.pass(time.Minute)
		r.meters.set("a", behaviour{failNext: true})
		release := r.meters.hold("a")
		r.pass(time.Minute)
		r.Work.Stop()
		release()
		r.Work.Wait()
		r.expectReadings("a", "10:01:00")
		r.expectState("a", r.status().Meters[0].State, api.Failing)
	})
}

func TestADriverThatIsCutOffFailsItsMeter(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.meters.set("a", behaviour{err: context.DeadlineExceeded})
		r.pass(time.Minute)
		r.expectNotes("failed meter a")
	})
}

func TestAPollThatWorksDoesNotHideOneThatFails(t *testing.T) {
	fast := api.Poll{Cron: "5-59/10 * * * * *", Meters: []string{"a"}, Quantities: []string{"energy_import"}}
	slow := api.Poll{Cron: "*/30 * * * * *", Meters: []string{"a"}, Quantities: []string{"power"}}
	withRig(t, "2026-03-01 10:00", having(fast, slow), func(r *rig) {
		r.meters.set("a", behaviour{noPower: true})
		r.pass(50 * time.Second)
		r.load(fast, slow) // nor does a reload
		r.pass(5 * time.Second)
		r.expectState("a", r.status().Meters[0].State, api.Degraded)
		r.meters.set("a", behaviour{})
		r.pass(5 * time.Second)
		r.expectNotes("failed meter a", "recovered meter a")

		// An outage is over as soon as either poll has found that.
		r.meters.set("a", behaviour{err: errNoReply})
		r.pass(time.Minute)
		r.meters.set("a", behaviour{})
		r.pass(5 * time.Second)
		r.expectNotes("failed meter a", "recovered meter a")
	})
}

func TestAMeterThatGivesAPartRaisesAnAlarmAndAnotherWhenItGoesSilent(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.meters.set("a", behaviour{noPower: true})
		r.pass(2 * time.Minute)
		r.expectNotes("failed meter a")
		r.expectReadings("a", "10:01:00", "10:02:00")
		r.meters.set("a", behaviour{err: errNoReply})
		r.pass(3 * time.Minute)
		r.expectNotes("failed meter a")
	})
}

func TestABusyBusIsSkippedWhileTheOthersGoOn(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a", "b")), func(r *rig) {
		release := r.meters.hold("a")
		r.pass(time.Minute)
		r.expectReadings("b")
		awaitBatch()
		r.expectReadings("b", "10:01:00")
		r.pass(time.Minute)
		r.expectReadings("b", "10:01:00", "10:02:00")
		r.expectLosses("yard: poll * * * * *: a run was skipped on fake://a")
		r.expectNotes() // it may yet be that the meter is silent

		release()
		r.Work.Wait()
		r.pass(2 * time.Minute)
		r.expectNotes("failed poll "+everyMinute, "recovered poll "+everyMinute)
		r.expectLosses()
		r.expectCounts(r.status().Polls[0], counts{runs: 4, skipped: 1})
	})
}

func TestARunThatGetsNoFurtherIsATroubleAndIsAbandonedAtTheEnd(t *testing.T) {
	withRig(t, "2026-03-01 10:59", having(polling("@hourly", "a")), func(r *rig) {
		r.meters.hold("a")
		r.pass(2 * time.Minute)
		r.expectNotes()
		r.pass(time.Second)
		r.expectNotes("failed poll @hourly")
		r.expectLosses("yard: poll @hourly: a run has not ended, and has got no further for 1m1s")
		r.Work.Abort()
		r.Work.Wait()
		if count := r.Work.Abandoned(); count != 1 {
			r.t.Errorf("%d readings count as abandoned", count)
		}
	})
}

func TestOneRunStandsForAllThatASuspendHasPassedOver(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.clock.Suspend(10 * time.Minute)
		r.tick()
		r.expectReadings("a", "10:10:00")
		r.expectCounts(r.status().Polls[0], counts{runs: 1, missed: 9})
		r.expectLosses("yard: poll * * * * *: runs were missed, 9 in all")
		r.pass(time.Minute)
		r.expectNotes("failed poll "+everyMinute, "recovered poll "+everyMinute)
	})
}

func TestAPollFollowsAClockThatIsSetBack(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.pass(time.Minute)
		r.clock.Step(-time.Hour)
		r.pass(time.Minute)
		r.clock.Step(time.Hour - time.Minute)
		r.pass(time.Minute)
		r.expectReadings("a", "09:02:00", "10:01:00", "10:02:00")
		r.expectCounts(r.status().Polls[0], counts{runs: 3})
	})
}

func TestAReloadKeepsWhatIsDeclaredAgain(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a", "b")), func(r *rig) {
		r.meters.set("b", behaviour{err: errNoReply})
		r.pass(time.Minute)
		r.load(polling(everyMinute, "a"))
		r.expectState("a", r.status().Meters[0].State, api.OK)
		r.expectCounts(r.status().Polls[0], counts{runs: 1, failures: 1})

		r.load(polling(everyMinute, "a", "b"))
		r.pass(time.Minute)
		r.expectNotes("failed meter b", "failed meter b")

		r.name = "farm"
		r.load(polling(everyMinute, "a"))
		r.expectState("a of another site", r.status().Meters[0].State, api.Waiting)
		r.expectCounts(r.status().Polls[0], counts{})
	})
}

func TestAReloadDoesNotLoseThePollThatIsDue(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling("@hourly", "a")), func(r *rig) {
		r.clock.Advance(time.Hour)
		r.load(polling("0 * * * *", "a"))
		r.tick()
		r.expectReadings("a", "11:00:00")
	})
}

func TestTheLastRunOfAPollThatIsGoneLeavesNoLastingFault(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a", "b")), func(r *rig) {
		r.meters.set("a", behaviour{noPower: true})
		release := r.meters.hold("a")
		r.pass(time.Minute)
		r.load(polling("@every 10s", "a"))
		release()
		r.Work.Wait()
		r.meters.set("a", behaviour{})
		r.pass(10 * time.Second)
		r.expectNotes("failed meter a", "recovered meter a")
	})
}

func TestOnlyABusInUseRaisesAnAlarm(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.busTroubles = map[*buses.Bus]error{}
		for _, m := range r.site.Meters {
			r.busTroubles[m.OnBus.Bus] = errNoReply
		}
		r.pass(time.Minute)
		r.busTroubles = nil
		r.tick()
		r.expectNotes("failed bus fake://a", "recovered bus fake://a")
	})
}

func TestReadingsThatTheStoreRefusesAreThePollsTrouble(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		otherUnit := &reading.Quantity{Name: "energy_import", Unit: "MJ", Kind: reading.Counter}
		old := reading.Reading{Site: "yard", Meter: "a", Time: r.clock.Now()}
		old.Values = []reading.Value{{Quantity: otherUnit}}
		r.check(r.Store.Append(context.Background(), []reading.Reading{old}))
		r.pass(5 * time.Minute)
		r.expectNotes("failed poll " + everyMinute)
		if err := r.status().Polls[0].Error; err == nil || !strings.Contains(err.Message, `in "MJ", not in "kWh"`) {
			r.t.Error(err)
		}
	})
}

func TestAStoreThatFailsIsATroubleUntilItsUpkeepWorks(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		r.check(r.Store.Close())
		r.pass(2 * time.Minute)
		r.expectNotes("failed store")
		if !r.StoringFails() || !r.status().Meters[0].LastReading.IsZero() {
			r.t.Error("the readings count as stored")
		}
		r.NoteUpkeep(nil)
		r.tick()
		r.NoteUpkeep(errNoReply)
		r.tick()
		r.expectNotes("recovered store", "failed store")
	})
}

func TestAChangedSerialNumberIsAnIncidentAndNoFailure(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a")), func(r *rig) {
		for _, serial := range []string{"A1", "B2", "B2"} {
			r.meters.set("a", behaviour{serial: serial})
			r.pass(time.Minute)
		}
		incidents := r.Incidents.Recent()
		if len(incidents) != 1 || incidents[0].Count != 1 || r.Incidents.AnyFailed() {
			r.t.Fatalf("%+v", incidents)
		}
		if got := incidents[0].Error.Message; got != "the serial number has changed from A1 to B2" {
			r.t.Error(got)
		}
		r.expectNotes()
	})
}

func TestRunsThatFellDueBeforeHostingBeganAreNotMissed(t *testing.T) {
	for name, step := range map[string]time.Duration{"steady": 0, "set back meanwhile": -time.Minute} {
		t.Run(name, func(t *testing.T) {
			withRig(t, "2026-03-01 10:00", having(polling("@every 1s", "a")), func(r *rig) {
				r.clock.Step(step)
				r.Keeper.Look() // as when another site records a reading at its top level
				r.clock.Advance(5 * time.Second)
				r.locked(r.SkipBacklog)
				r.tick()
				r.expectCounts(r.status().Polls[0], counts{runs: 1})
			})
		})
	}
}

func TestANewLayoutIsMadeKnownWhileAnotherBusIsStuck(t *testing.T) {
	withRig(t, "2026-03-01 10:00", having(polling(everyMinute, "a", "b")), func(r *rig) {
		r.meters.set("a", behaviour{layout: fakeLayout("first")})
		release := r.meters.hold("b")
		r.pass(time.Minute)
		awaitBatch()
		if r.layoutsFound.Load() != 1 {
			r.t.Error("the host has not been told of the layout")
		}
		release()
		r.Work.Wait()
		r.pass(5 * time.Minute)
		if found, writes := r.layoutsFound.Load(), r.catalogWrites.Load(); found != 1 || writes != 1 {
			r.t.Errorf("one layout was found %d times, and written %d times", found, writes)
		}
		if layouts := r.Layouts(); len(layouts) != 1 || layouts["a"] != fakeLayout("first") {
			r.t.Error(layouts)
		}
	})
}
