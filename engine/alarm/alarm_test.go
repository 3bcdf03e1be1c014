package alarm

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/store/problem"
)

var errNoReply = problem.New(problem.Timeout, "no reply")

// rig is the board of the site yard, whose script has hooks.
type rig struct {
	*Board
	t     *testing.T
	clock *clock.Virtual
	log   strings.Builder
	// wakes counts the times that the board has said that an alarm waits.
	wakes int
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, clock: clock.NewVirtual(time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC))}
	incidents := NewIncidents(r.clock, slog.New(slog.NewTextHandler(&r.log, nil)))
	r.Board = NewBoard("yard", incidents, func() { r.wakes++ })
	r.SetHooked(true)
	return r
}

// takeAll empties the queue. It gives "-a" for a failure of a, and "+a" for its recovery.
func (r *rig) takeAll() (told []string) {
	for {
		a, waiting := r.Take()
		switch {
		case !waiting:
			return told
		case a.Error == nil:
			told = append(told, "+"+a.Name)
		default:
			told = append(told, "-"+a.Name)
		}
	}
}

func (r *rig) expectTold(want ...string) {
	r.t.Helper()
	if got := r.takeAll(); !slices.Equal(got, want) {
		r.t.Errorf("the hooks got %q, want %q", got, want)
	}
}

func TestOnlyTheBeginningAndTheEndOfATroubleAreNews(t *testing.T) {
	r := newRig(t)
	var news []bool
	for _, err := range []error{nil, errNoReply, errNoReply, nil, nil} {
		news = append(news, r.Set(Meter.Named("a"), err))
	}
	if !slices.Equal(news, []bool{false, true, false, true, false}) || r.wakes != 2 {
		t.Errorf("the news were %v, with %d wakes", news, r.wakes)
	}
	r.expectTold("-a", "+a")
}

func TestAnAlarmHasItsSubjectTimeAndError(t *testing.T) {
	r := newRig(t)
	r.Tell(Job.Named("bill"), errNoReply)
	r.clock.Advance(time.Hour)
	a, _ := r.Take()
	if a.Kind != "job" || a.Name != "bill" || a.Time.Hour() != 12 || a.Error.Code != problem.Timeout {
		t.Errorf("%+v", a)
	}
}

func TestAForgottenTroubleEndsWithNoWord(t *testing.T) {
	r := newRig(t)
	r.Set(Meter.Named("a"), errNoReply)
	r.Set(Meter.Named("b"), errNoReply)
	r.Set(Job.Named("a"), errNoReply)
	r.Forget(Meter.Named("a"))
	if raised := r.Raised(Meter, Bus); !slices.Equal(raised, []Subject{{Meter, "b"}}) {
		t.Error(raised)
	}
	r.expectTold("-a", "-b", "-a")
}

func TestAScriptThatGainsHooksIsToldWhatIsFailingOldestFirst(t *testing.T) {
	r := newRig(t)
	r.Set(Meter.Named("z"), errNoReply)
	r.SetHooked(false)
	r.clock.Advance(time.Second)
	for _, name := range []string{"c", "b", "a"} {
		r.Set(Meter.Named(name), errNoReply)
	}
	r.Set(Meter.Named("b"), nil)
	if r.Hooked() || r.Waiting() > 0 {
		t.Errorf("%d alarms wait for no hooks", r.Waiting())
	}
	r.SetHooked(true)
	r.SetHooked(true)
	r.expectTold("-z", "-a", "-c")
}

func TestAPlaceIsReachedWhenTheAlarmsBeforeItHaveLeft(t *testing.T) {
	leaving := map[string]func(*rig){
		"taken":   func(r *rig) { r.Take() },
		"dropped": func(r *rig) { r.SetHooked(false) },
	}
	for how, leave := range leaving {
		r := newRig(t)
		r.Tell(TheStore, errNoReply)
		place := r.End()
		r.Tell(TheStore, nil)
		if r.Reached(place) {
			t.Error("the place is reached while an alarm waits before it")
		}
		leave(r)
		if !r.Reached(place) {
			t.Errorf("the place is not reached after the alarm was %s", how)
		}
	}
}

func TestBeyondAThousandOnlyTheLatestAlarmOfEachSubjectIsKept(t *testing.T) {
	r := newRig(t)
	var want []string
	for i := range 1000 {
		r.Tell(Meter.Named(fmt.Sprint(i)), errNoReply)
		want = append(want, fmt.Sprint("-", i))
	}
	if err := r.Backlog(); err != nil {
		t.Error(err)
	}
	r.Tell(Meter.Named("a"), errNoReply)
	r.Tell(Meter.Named("b"), errNoReply)
	r.Take() // the room that this makes lets no alarm overtake those two
	r.clock.Advance(time.Second)
	r.Tell(Meter.Named("a"), nil)

	const backlog = "1001 alarms wait for the hooks, and 1 have been dropped"
	if err := r.Backlog(); err == nil || !strings.HasPrefix(err.Error(), backlog) || r.Dropped() != 1 {
		t.Error(err, r.Dropped())
	}
	if !strings.Contains(r.log.String(), `msg="script failed" site=yard script=onError code=limit`) {
		t.Error(r.log.String())
	}
	r.expectTold(append(want[1:], "-b", "+a")...)
	if err := r.Backlog(); err != nil {
		t.Error(err)
	}
}

func TestAnIncidentThatComesAgainIsCountedAndComesFirst(t *testing.T) {
	r := newRig(t)
	r.Report(Meter.Named("a"), errNoReply)
	r.Report(Meter.Named("a"), problem.Invalidf("another code"))
	r.incidents.Fail("well", Meter.Named("a"), errNoReply)
	r.Report(Meter.Named("a"), problem.New(problem.Timeout, "still no reply"))
	var got []string
	for _, in := range r.incidents.Recent() {
		got = append(got, fmt.Sprint(in.Site, " ", in.Count, " ", in.Error.Message))
	}
	if !slices.Equal(got, []string{"yard 2 still no reply", "well 1 no reply", "yard 1 another code"}) {
		t.Error(got)
	}
	r.expectTold()
}

func TestTheNewestFiftyIncidentsAreKept(t *testing.T) {
	incidents := newRig(t).incidents
	if incidents.Recent() == nil {
		t.Error("the status would have null in the place of a list")
	}
	for i := range 60 {
		incidents.Note("yard", Meter.Named(fmt.Sprint(i)), errNoReply)
	}
	if recent := incidents.Recent(); len(recent) != 50 || recent[0].Name != "59" || recent[49].Name != "10" {
		t.Errorf("%+v", recent)
	}
}

func TestOnlyAFailureIsLoggedAndFailsTheHost(t *testing.T) {
	r := newRig(t)
	r.incidents.Note("yard", TheClock, errNoReply)
	if r.incidents.AnyFailed() || r.log.Len() > 0 {
		t.Error("a note counts as a failure:", r.log.String())
	}
	r.incidents.Fail("", TheStore, errNoReply)
	const want = `level=ERROR msg="store failed" code=timeout error="no reply"` + "\n"
	if !r.incidents.AnyFailed() || !strings.HasSuffix(r.log.String(), want) {
		t.Error(r.log.String())
	}
}
