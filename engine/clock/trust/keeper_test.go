package trust

import (
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// to1970 sets the clock to about when one with no battery starts.
const to1970 = "-490000h for 0s"

func TestWhenAClockIsBelievedAtTheStart(t *testing.T) {
	const earlierRun = "start, 0h for 10m, stop, "
	for story, want := range map[string]bool{
		"start":                                       true,
		to1970 + ", start":                            false,
		earlierRun + "-4m for 0s, start":              true,
		earlierRun + "-6m for 0s, start":              false,
		earlierRun + "-6m for 0s, sync, start":        true,
		"start, 0h for 30m, crash, -9m for 0s, start": false, // only the readings tell how far it had come
	} {
		r := newRig(t)
		r.play(story)
		if r.Trusted() != want || (r.Check() == nil) != want {
			t.Errorf("%s: trusted is %v (%v)", story, r.Trusted(), r.Check())
		}
	}
}

func TestAClockThatIsBehindCanBeBelievedOnRequest(t *testing.T) {
	r := newRig(t)
	r.play("87600h for 0s, start, 87600h for 2m, stop")
	r.believe = true
	r.play("0h for 0s, start, 0h for 2m, stop")
	r.believe = false
	r.play("start, 0h for 2m")
	r.expectBilled(4, 2)
}

func TestADamagedHistoryCountsAsNone(t *testing.T) {
	for _, text := range []string{"{", `{"stretches":[null]}`} {
		r := newRig(t)
		r.check(r.db.Put("host", "clock-history", []byte(text)))
		r.play("start, 0h for 2m")
		r.expectBilled(2, 0)
	}
}

func TestWhatIsStoredForTheNextRun(t *testing.T) {
	r := newRig(t)
	expectStored := func(key, want string) {
		t.Helper()
		if text, _, err := r.db.Get("host", key); string(text) != want {
			t.Errorf("%s is %s (%v)", key, text, err)
		}
	}
	r.play("start, 0h for 70m")
	expectStored("clock", "2026-03-01T13:00:00Z")
	r.play("stop")
	expectStored("clock", "2026-03-01T13:10:00Z")
	expectStored("clock-history", `{"stretches":[{"from":"2026-03-01T12:00:00Z","to":"2026-03-01T13:10:00Z",`+
		`"offset":0,"trusted":true,"vouched":false,"sites":["yard"],"after":0,"through":0,"complete":false,`+
		`"slipped":false,"unfiled":false,"corrections":null,"ranged":false}],"running":false}`)
}

func TestReadingsWaitForTheClockAndThenGetTheirTrueTimes(t *testing.T) {
	r := newRig(t)
	r.play(to1970 + ", start")
	r.pass(2 * time.Minute)
	r.clock.Suspend(time.Hour)
	r.pass(time.Minute)
	r.expectBilled(0, 0)
	r.expectError(r.Trouble(), "the clock is behind 2026-01-01T00:00:00Z")
	r.play("0h for 1m")
	r.expectBilled(4, 0)
	r.expectNoTrouble()
	if !r.HasStamped("yard") || r.HasStamped("well") {
		t.Error("only yard has had readings")
	}
}

func TestReadingsThatNeverGetATimeAreReportedAsLost(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 1m, stop, -10m for 0s, start, -10m for 2m")
	r.expectError(r.stop(), "2 readings are lost, since the clock was never set")

	// A clock that merely runs past the time that has passed does not tell when they were read.
	r.play("start, -10m for 3m10s")
	r.expectError(r.Trouble(), "3 readings were dropped while the clock was behind")
}

func TestOnlySoManyValuesWaitForTheClock(t *testing.T) {
	r := newRig(t)
	r.play(to1970 + ", start")
	large := r.read()
	large.Values = make([]reading.Value, 300_000)
	r.storePolled(large, 0)
	if strings.Contains(r.Trouble().Error(), "dropped") {
		t.Error(r.Trouble())
	}
	r.storePolled(large, 0)
	r.expectError(r.Trouble(), "new readings are dropped")
}

func TestAReadingThatWasStampedBeforeAStepFollowsIt(t *testing.T) {
	r := newRig(t)
	r.play("-72h for 0s, start")
	taken := r.read()
	r.clock.Advance(2 * time.Second)
	r.setClock(0)
	r.storePolled(taken, 0)
	r.look()
	r.expectBilled(1, 0)
}

func TestEachFollowerLearnsOfEachChangeOnce(t *testing.T) {
	r := newRig(t)
	r.play(to1970 + ", start")
	early := r.Follow()
	r.play("0h for 1s")
	late := r.Follow()
	r.play("-1s for 1s, -1h for 1s") // the first is within the jitter of a look

	set := Change{Now: noon, Step: 490000 * time.Hour, Regained: true}
	back := Change{Now: noon.Add(2*time.Second - time.Hour), Step: time.Second - time.Hour}
	for follower, want := range map[*Follower][]Change{early: {set, back}, late: {back}} {
		sight, changes := follower.CatchUp()
		if !slices.Equal(changes, want) || !sight.Now.Equal(r.clock.Now()) {
			t.Errorf("at %v: %+v, want %+v", sight.Now, changes, want)
		}
		if _, again := follower.CatchUp(); len(again) > 0 {
			t.Errorf("told again of %+v", again)
		}
	}
	if set.SetBack() || !back.SetBack() {
		t.Error("only the second change sets the clock back")
	}
}

func TestExclusionsThatCannotBeStoredAreATroubleAndFailTheHost(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 2m")
	r.check(r.db.Close())
	r.play("1h for 25s")
	r.expectError(r.Trouble(), "the exclusions for that are yet to be stored")
	if len(r.reports) != 3 {
		t.Errorf("want a try every 10 s: %q", r.reports)
	}
	r.expectError(r.stop(), "the exclusions for that are not stored")
}

// record stores a reading as a script does, and returns whether it counts as just taken.
func (r *rig) record(at time.Time) (fresh bool, _ error) {
	recorded := r.read()
	recorded.Time = at
	recording, err := r.BeginRecording([]reading.Reading{recorded})
	if err != nil {
		return false, err
	}
	return len(recording.Fresh) > 0, recording.Store(r.t.Context(), r.db)
}

func TestTheTimesThatAScriptMayRecord(t *testing.T) {
	const slip = "start, 0h for 2m, 1h for 3s, 0h for 0s"
	for _, c := range []struct {
		story   string
		at      time.Time
		fresh   bool
		refusal string
	}{
		{story: "start", fresh: true},
		{story: "start", at: noon.Add(-time.Minute), fresh: true},
		{story: "start", at: noon.Add(-time.Hour)},
		{story: "start", at: noon.Add(25 * time.Hour), refusal: "lies in the future"},
		{story: to1970 + ", start", refusal: "the clock is behind"},
		{story: slip, at: noon.Add(62 * time.Minute), refusal: "a clock that has just been set"},
		{story: slip, at: noon.Add(-time.Hour)},
	} {
		r := newRig(t)
		r.play(c.story)
		fresh, err := r.record(c.at)
		if c.refusal != "" {
			r.expectError(err, c.refusal)
		} else if err != nil || fresh != c.fresh {
			t.Errorf("%s, at %v: fresh is %v (%v)", c.story, c.at, fresh, err)
		}
	}
}

func TestOnlyATimeThatTheKeeperHasGivenIsMovedToAFreeOne(t *testing.T) {
	r := newRig(t)
	r.play("start, 0h for 30m30s, -20m for 0s")
	taken := noon.Add(10*time.Minute + 30*time.Second)
	if _, err := r.record(taken); problem.CodeOf(err) != problem.Conflict {
		t.Error(err)
	}
	_, err := r.record(time.Time{})
	r.check(err)
	if moved := r.samples()[11]; !moved.stamped.Equal(taken.Add(time.Millisecond)) {
		t.Errorf("%+v", moved)
	}
}

func TestAKeeperWithNoHostBelievesTheClock(t *testing.T) {
	r := newRig(t)
	r.Keeper = r.newKeeper()
	_, err := r.record(time.Time{})
	r.check(err)
	r.check(r.Stop())
	r.expectBilled(1, 0)
}
