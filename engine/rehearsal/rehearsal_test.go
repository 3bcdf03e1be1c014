package rehearsal

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/protocol/protocoltest"
)

func at(hour, minute int) time.Time { return time.Date(2026, 3, 1, hour, minute, 0, 0, time.UTC) }

const inUTC = `site {"name": "mill", "timezone": "UTC"}`

func hourlyToy(t *testing.T) *Rehearsal {
	return loaded(t, scripts{"a.js": {
		inUTC,
		`meter {"name": "stored"}`,
		meter("raw", "rtu://y", 1, ""),
		meter("toy", "toy://z", 1, ""),
		poll("@hourly", "toy"),
	}})
}

func TestCuesHappenAtTheirTimes(t *testing.T) {
	r := hourlyToy(t)
	cues := slices.Concat(
		Exchange(t.Context(), "toy", at(5, 30)),
		Outage("mill/toy", at(2, 0), at(3, 0)),
		Glitch("toy", at(3, 30), at(4, 30)),
	)
	if _, err := r.Play(t.Context(), at(6, 30), cues); err != nil {
		t.Fatal(err)
	}
	session := r.Session()
	defer session.Close()
	rows, err := api.Readings.Call(t.Context(), session, api.Query{Site: "mill"})
	var got []string
	for _, row := range rows.Readings {
		got = append(got, row.Time.UTC().Format("15:04 ")+row.Serial)
	}
	want := []string{"01:00 toy-1", "03:00 toy-1", "04:00 glitch", "05:00 toy-1", "06:00 spare"}
	if !slices.Equal(got, want) || !r.Clock.Now().Equal(at(6, 30)) {
		t.Error(got, r.Clock.Now(), err)
	}
}

func TestACueNeedsASimulatedMeter(t *testing.T) {
	r := hourlyToy(t)
	for _, name := range []string{"stored", "raw", "other/toy"} {
		_, err := r.Play(t.Context(), at(6, 0), Outage(name, at(2, 0), at(3, 0)))
		wantError(t, err, fmt.Sprintf("unknown meter %q", name))
	}
	if !r.Clock.Now().Equal(start) {
		t.Error("the rehearsal has begun")
	}
}

func TestACueThatFailsEndsTheRehearsal(t *testing.T) {
	exchange := Exchange(t.Context(), "toy", at(1, 0))
	_, err := hourlyToy(t).Play(t.Context(), at(6, 0), slices.Concat(exchange, exchange))
	wantError(t, err, "only one spare")
}

func TestEachDayIsShownUntilTheRehearsalIsCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var days []string
	ctx = api.WithStreams(ctx, api.Streams{Progress: func(day string) {
		days = append(days, day)
		if len(days) == 2 {
			cancel()
		}
	}})
	_, err := loaded(t, scripts{"a.js": {inUTC}}).Play(ctx, start.AddDate(1, 0, 0), nil)
	if !errors.Is(err, context.Canceled) || !slices.Equal(days, []string{"2026-03-01", "2026-03-02"}) {
		t.Error(days, err)
	}
}

func TestEffectsAreCountedAndNothingIsSent(t *testing.T) {
	r := loaded(t, scripts{
		"a.js": {
			inUTC,
			meter("finder", "tcp://127.0.0.1:1", 1, "finder-7e"), poll("@hourly", "finder"),
			meter("toy", "toy://z", 1, ""), poll("@hourly", "toy"),
			`target {"url": "mqtt://127.0.0.1:1", "options": {}}`,
			`job {"name": "report", "cron": "30 1,2 * * *"}`,
		},
		"report": {`http.skipped "POST /bill"`, `export.readings {"path": "all.csv", "overwrite": true}`},
	})
	effects, err := r.Play(t.Context(), at(3, 30), nil)
	if err != nil {
		t.Fatal(err)
	}
	status := r.Status()
	if status.Store.Readings != 6 || len(status.Errors) > 0 || status.Sites[0].Targets[0].State != api.Waiting {
		t.Errorf("%+v", status)
	}
	if !maps.Equal(effects.Files, map[string]int{filepath.Join(r.ExportDir, "all.csv"): 2}) {
		t.Error(effects.Files)
	}
	if !maps.Equal(effects.Requests, map[string]int{"POST /bill": 2}) {
		t.Error(effects.Requests)
	}
	if !slices.Equal(effects.Targets, []string{"mqtt://127.0.0.1:1/meterhost"}) {
		t.Error(effects.Targets)
	}
}

func TestOnlySoManyDifferentRequestsAreCounted(t *testing.T) {
	var counts tally
	for i := range 1001 {
		counts.addRequest(fmt.Sprint(i))
	}
	counts.addRequest("0")
	if len(counts.requests) != 1000 || counts.requests["0"] != 2 {
		t.Error(len(counts.requests), counts.requests["0"])
	}
}

func TestOnlyAScratchFolderIsRemoved(t *testing.T) {
	for _, given := range []string{"", t.TempDir()} {
		c := config(t, nil)
		c.Dir = given
		r, err := New(c)
		if err != nil {
			t.Fatal(err)
		}
		if err := r.Close(); err != nil {
			t.Error(err)
		}
		_, err = os.Stat(r.Dir)
		if removed := errors.Is(err, os.ErrNotExist); removed != (given == "") {
			t.Errorf("with the folder %q: %v", given, err)
		}
	}
}

func TestARehearsalRefusesTheRealClock(t *testing.T) {
	c := config(t, nil)
	c.Clock = clock.System()
	_, err := New(c)
	wantError(t, err, "needs a virtual clock")
}

func TestAProtocolThatCannotBeSimulatedIsRefusedForThatReason(t *testing.T) {
	c := config(t, scripts{"a.js": {meter("toy", "toy://z", 1, "")}})
	c.Protocols[1] = &protocoltest.Toy{}
	err := open(t, c).Load(t.Context(), []string{"a.js"})
	wantError(t, err, "toy://z cannot be simulated")
}
