package host

import (
	"errors"
	"testing"
	"time"

	"meterhost/engine/api"
)

func TestAScriptThatAppearsIsLoaded(t *testing.T) {
	hosting(t, "meter a", func(f *folder) {
		f.expectProcesses(0) // nothing would run in it
		f.save("well", "wait 10s, job dip")
		f.pass(noticed)
		f.expectStates(idle, loading)
		if well := f.Status().Sites[0]; well.Name != "well" || well.State != api.Waiting || len(f.Sites()) != 1 {
			f.t.Errorf("%+v", well)
		}
		f.pass(time.Minute)
		f.expectStates(idle, idle)
		f.expectEvents("load meter a", "load wait 10s, job dip", "run dip")
		f.expectProcesses(1)
		f.expectProblems()
	})
}

func TestAScriptThatChangesIsLoadedAgainAfterTheJobInHand(t *testing.T) {
	hosting(t, "job slow", func(f *folder) {
		f.pass(time.Minute)
		f.save("yard", "job new")
		f.pass(noticed)
		f.expectStates(working)
		f.expectEvents("load job slow", "run slow")
		f.pass(time.Minute)
		f.expectEvents("load job new", "run new")
		f.expectProcesses(1)
	})
}

func TestAScriptThatIsSavedDuringItsLoadIsLoadedAgain(t *testing.T) {
	hosting(t, "meter a", func(f *folder) {
		f.save("yard", "wait 10s, meter b")
		f.pass(noticed)
		f.save("yard", "meter c")
		f.pass(time.Minute)
		f.expectEvents("load meter a", "load wait 10s, meter b", "load meter c")
	})
}

func TestAVersionThatFailsLeavesTheEarlierRunning(t *testing.T) {
	for script, message := range map[string]string{
		"job new, typo": "yard.js: a typo",
		"":              "the script declares nothing",
	} {
		hosting(t, "job old, hooks", func(f *folder) {
			f.save("yard", script)
			f.pass(time.Minute)
			f.expectEvents("load job old, hooks", "load "+script, "failed script", "run old")
			f.expectProblems("yard: script: the earlier version keeps running: ")
			f.expectProblems(message)
			f.expectProcesses(1)

			f.save("yard", "job mended")
			f.pass(noticed)
			f.expectProblems()
		})
	}
}

func TestALoadThatMayYetWorkIsTriedAgainLessAndLessOften(t *testing.T) {
	const again = "load silence, job new"
	hosting(t, "job old, hooks", func(f *folder) {
		f.save("yard", "silence, job new")
		f.Reload()
		f.pass(14 * time.Second) // tries come after 1, 3, 7 and 15 s
		f.expectEvents("load job old, hooks", again, "failed script", again, again, again)
	})
}

func TestAFirstVersionIsTriedAgainWhateverWentWrong(t *testing.T) {
	inFolder(t, map[string]string{"yard": "typo"}, func(f *folder) {
		f.expectError(f.load(), "yard.js: a typo")
		f.run()
		f.pass(2 * time.Second)
		f.expectEvents("load typo", "load typo")
		f.expectProblems("a typo")
		f.save("yard", "meter a")
		f.pass(noticed)
		f.expectProblems()
	})
}

func TestWhenThereIsSomethingToHost(t *testing.T) {
	for script, want := range map[string]bool{
		"meter a":          false,
		"job dip":          true,
		"publish broker":   true,
		"typo, job dip":    false,
		"silence":          false,
		"silence, job dip": true,
	} {
		inFolder(t, map[string]string{"yard": script}, func(f *folder) {
			_ = f.load() // some of them fail
			if f.Scheduled() != want {
				f.t.Errorf("%s: scheduled is %v", script, !want)
			}
		})
	}
}

func TestLoadNeedsAScript(t *testing.T) {
	inFolder(t, nil, func(f *folder) {
		f.expectError(f.load(), "there is no site script in "+f.dir)
		session := f.Session()
		defer session.Close()
		status, err := api.GetStatus.Call(f.t.Context(), session, api.None{})
		if err != nil || status.Running || status.Problems[0] != "no host is running on "+f.Dir {
			f.t.Errorf("%+v (%v)", status, err)
		}
	})
}

func TestOfTwoScriptsWithOneNameTheLaterFailsUntilTheEarlierIsGone(t *testing.T) {
	inFolder(t, map[string]string{"a": "wait 5s, name yard", "b": "name yard"}, func(f *folder) {
		f.expectError(f.load(), f.path("b")+": "+f.path("a")+` is already the site "yard"`)
		f.run()
		f.remove("a")
		f.pass(time.Minute)
		if sites := f.Sites(); len(sites) != 1 || sites[0].Script != f.path("b") {
			f.t.Errorf("%+v", sites)
		}
	})
}

func TestAnImpatientHostBeginsWhileAScriptIsLoading(t *testing.T) {
	inFolder(t, map[string]string{"a": "wait 50s, job late", "b": "publish broker"}, func(f *folder) {
		f.Impatient = true
		f.check(f.load())
		f.run()
		f.expectStates(loading, idle)
		f.pass(time.Minute)
		f.expectEvents("load wait 50s, job late", "load publish broker", "forward b to broker", "run late")
	})
}

func TestAProcessThatCrashesIsRestartedWithTheVersionThatRan(t *testing.T) {
	hosting(t, "job dip", func(f *folder) {
		f.save("yard", "typo")
		f.pass(noticed)
		f.crash()
		f.pass(time.Second)
		f.expectProblems("the process was killed")
		f.pass(time.Minute)
		f.expectEvents("load job dip", "load typo", "load job dip", "run dip")
		f.expectProblems("the earlier version keeps running")
		f.expectProcesses(1)
		if restarts := f.Status().Sites[0].Restarts; restarts != 1 {
			f.t.Errorf("%d restarts", restarts)
		}
	})
}

func TestJobsAndAlarmsWaitForARestartThatFailsAtFirst(t *testing.T) {
	hosting(t, "job crash, job dip, hooks", func(f *folder) {
		f.locked(func() { f.startErr = errors.New("out of memory") })
		f.pass(70 * time.Second)
		f.expectEvents("load job crash, job dip, hooks", "run crash")
		f.expectProblems("out of memory", "job crash: the process was killed")
		f.locked(func() { f.startErr = nil })
		f.pass(10 * time.Second)
		f.expectEvents("load job crash, job dip, hooks", "run dip", "failed job")
	})
}

func TestAJobThatRunsTooLongFailsAtItsLine(t *testing.T) {
	hosting(t, "job endless", func(f *folder) {
		f.pass(2*time.Minute + time.Second)
		f.expectProblems("job endless: yard.js:7: the job ran for more than 1m0s")
	})
}

func TestATopLevelThatRunsTooLongFailsTheLoad(t *testing.T) {
	inFolder(t, map[string]string{"yard": "wait 1h"}, func(f *folder) {
		f.expectError(f.load(), "the script's top level ran for more than 1m0s")
	})
}

func TestAHookThatFailsIsReportedAndRaisesNoAlarm(t *testing.T) {
	hosting(t, "meter a, bad hooks", func(f *folder) {
		f.save("yard", "typo")
		f.pass(time.Minute)
		f.expectEvents("load meter a, bad hooks", "load typo", "failed script")
		if latest := f.Status().Errors[0]; latest.Name != "onError" || latest.Count != 1 {
			f.t.Errorf("%+v", latest)
		}
	})
}

func TestASiteEndsWhenItsScriptIsGone(t *testing.T) {
	hosting(t, "job dip, publish broker", func(f *folder) {
		f.remove("yard")
		f.pass(2 * time.Minute)
		f.expectEvents("load job dip, publish broker", "forward yard to broker", "close yard to broker")
		f.expectStates()
		f.expectProcesses(0)
		f.expectProblems("there is no site script in")
	})
}

func TestASaveThatRemovesTheFileFirstDoesNotEndTheSite(t *testing.T) {
	hosting(t, "job dip", func(f *folder) {
		f.pass(time.Minute + 100*time.Millisecond)
		f.remove("yard")
		f.pass(time.Second)
		f.save("yard", "job dip")
		f.pass(time.Minute)
		if dip := f.Status().Sites[0].Jobs[0]; dip.Runs != 2 {
			f.t.Errorf("%+v", dip)
		}
	})
}

func TestAFolderThatCannotBeSearchedEndsNoSite(t *testing.T) {
	hosting(t, "job dip", func(f *folder) {
		f.locked(func() { f.findErr = errors.New("permission denied") })
		f.pass(time.Minute)
		f.expectEvents("load job dip", "run dip")
		f.expectError(f.Status().Errors[0].Error, "permission denied")
	})
}

func TestASiteThatIsRemovedFinishesTheJobInHandAndNoOther(t *testing.T) {
	hosting(t, "job slow, job next", func(f *folder) {
		f.pass(time.Minute)
		f.remove("yard")
		f.pass(noticed)
		f.expectStates(ending)
		f.expectProcesses(1)

		// A script that comes back meanwhile is a new site, once the old one has ended.
		f.save("yard", "job new")
		f.pass(noticed)
		f.expectStates(ending)
		f.pass(20 * time.Second)
		f.expectStates(idle)
		f.expectEvents("load job slow, job next", "run slow", "load job new")
		f.expectProcesses(1)
	})
}

func TestASiteThatIsRemovedDuringItsLoadLeavesNothingBehind(t *testing.T) {
	const slow = "wait 20s, job dip, publish broker"
	removeDuringLoad := func(f *folder) {
		f.remove("slow")
		f.pass(noticed)
		f.expectStates(ending, idle)
		f.pass(30 * time.Second)
		f.expectStates(idle)
		f.expectProcesses(1)
	}
	inFolder(t, map[string]string{"slow": slow, "yard": "job dip"}, func(f *folder) {
		f.Impatient = true
		f.check(f.load())
		f.run()
		removeDuringLoad(f)
		f.expectEvents("load "+slow, "load job dip", "forward slow to broker", "close slow to broker")
	})
	inFolder(t, map[string]string{"slow": "meter a", "yard": "job dip"}, func(f *folder) {
		f.check(f.load())
		f.run()
		f.save("slow", slow)
		f.pass(noticed)
		removeDuringLoad(f)
	})
}

func TestJobsThatWereDueBeforeTheSignalToStopStillRun(t *testing.T) {
	hosting(t, "job slow, job next", func(f *folder) {
		f.pass(time.Minute)
		f.save("yard", "job new")
		f.pass(noticed)
		f.check(f.stopHost())
		f.stopHost = func() error { return nil }
		f.expectEvents("load job slow, job next", "run slow", "run next")
	})
}

func TestAReloadKeepsTheForwardersThatHaveNotChanged(t *testing.T) {
	hosting(t, "publish kept, publish old", func(f *folder) {
		f.expectEvents("load publish kept, publish old", "forward yard to kept", "forward yard to old")
		f.save("yard", "publish kept, publish down")
		f.pass(noticed)
		f.expectEvents("load publish kept, publish down", "close yard to old", "forward yard to down")
		f.expectProblems("the broker is down")
		if site := f.Status().Sites[0]; site.State != api.Degraded {
			f.t.Errorf("%+v", site)
		}

		f.save("yard", "name farm, publish kept")
		f.pass(noticed)
		f.expectEvents(
			"load name farm, publish kept", "close yard to kept", "close yard to down", "forward farm to kept")
	})
}
