package session

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock"
	"meterhost/engine/clock/trust"
	"meterhost/engine/data"
	"meterhost/engine/definition"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol/protocoltest"
	"meterhost/store/reading"
)

var (
	library driver.Library
	start   = time.Date(2026, 4, 1, 0, 0, 0, 0, time.UTC)
)

// rig is a session of the site mill, with the toy protocol beside Modbus. It opens no port.
type rig struct {
	*Session
	t   *testing.T
	toy *protocoltest.Toy
	// output has what is logged and printed.
	output *strings.Builder
}

func newRig(t *testing.T) rig {
	r := rig{t: t, toy: &protocoltest.Toy{}, output: &strings.Builder{}}
	virtual := clock.NewVirtual(start)
	log := slog.New(slog.NewTextHandler(r.output, nil))
	folder := data.NewFolder(data.Config{
		Dir: t.TempDir(), Clock: virtual, Log: log, NoSync: true, Exported: func(data.Exported) {},
	})
	registry := buses.NewRegistry(modbus.New(virtual, &library), r.toy)
	r.Session = New(Config{
		Config: definition.Config{Buses: registry, Clock: virtual},
		Data:   folder,
		Keeper: trust.New(trust.Config{Clock: virtual, Log: log}),
		Log:    log,
		Print:  func(site, text string) { r.output.WriteString(site + " prints " + text + "\n") },
		Status: func() (api.Status, error) { return api.Status{Version: "1.2"}, nil },
	})
	t.Cleanup(func() {
		r.Close()
		if open := registry.Status(); len(open) > 0 {
			t.Errorf("the session has left %+v open", open)
		}
		if err := folder.Close(); err != nil {
			t.Error(err)
		}
	})
	r.must(`begin {"site": "mill"}`)
	return r
}

// try makes a call as another process would. That is an operation, a space and its
// argument as JSON. It returns the result as JSON.
func (r rig) try(call string) (string, error) {
	op, argument, _ := strings.Cut(call, " ")
	var out any
	err := r.Call(r.t.Context(), op, json.RawMessage(argument), &out)
	text, _ := json.Marshal(out)
	return string(text), err
}

func (r rig) must(calls ...string) {
	r.t.Helper()
	for _, call := range calls {
		r.gives(call, "")
	}
}

func (r rig) gives(call, part string) {
	r.t.Helper()
	if result, err := r.try(call); err != nil || !strings.Contains(result, part) {
		r.t.Fatalf("%s: got %s and %v, want a result with %s", call, result, err, part)
	}
}

func (r rig) refuses(call, reason string) {
	r.t.Helper()
	if _, err := r.try(call); err == nil || !strings.Contains(err.Error(), reason) {
		r.t.Errorf("%s: got %v, want an error with %q", call, err, reason)
	}
}

func TestTimeAndStatusAreTheHosts(t *testing.T) {
	r := newRig(t)
	r.must(`sleep 90000000000`)
	r.gives(`now {}`, "2026-04-01T00:01:30Z")
	r.gives(`status {}`, `"version":"1.2"`)
}

func TestTheConsolePrintsOrLogs(t *testing.T) {
	r := newRig(t)
	r.must(`log {"level": "log", "text": "a"}`, `log {"level": "warn", "text": "b", "job": "bill"}`)
	got := r.output.String()
	if !strings.HasPrefix(got, "mill prints a\n") || !strings.HasSuffix(got, "level=WARN msg=b site=mill job=bill\n") {
		t.Error(got)
	}
}

func TestAWebRequestThatIsNotSentIsPassedOn(t *testing.T) {
	r := newRig(t)
	r.must(`http.skipped "nobody listens"`)
	var requests []string
	r.config.WebRequest = func(request string) { requests = append(requests, request) }
	r.must(`http.skipped "GET /a"`)
	if !slices.Equal(requests, []string{"GET /a"}) {
		t.Error(requests)
	}
}

func (r rig) recordAt(at time.Time) error {
	energy, _ := reading.Lookup("energy_import")
	values := []reading.Value{{Quantity: energy, Number: reading.FromInt(7, 0)}}
	in := api.Recording{Readings: []reading.Reading{{Site: "another", Meter: "m", Time: at, Values: values}}}
	_, err := api.Record.Call(r.t.Context(), r, in)
	return err
}

func TestAReadingIsRecordedUnderTheSessionsSite(t *testing.T) {
	r := newRig(t)
	if err := r.recordAt(start.AddDate(0, 0, 2)); err == nil {
		t.Error("a reading from the future was taken")
	}
	if err := r.recordAt(time.Time{}); err != nil {
		t.Fatal(err)
	}
	latest, err := api.Latest.Call(t.Context(), r, "m")
	if err != nil || latest.Site != "mill" || !latest.Time.Equal(start) {
		t.Error(latest, err)
	}
}

func TestAHostedScriptsSiteStoresWhatItRecords(t *testing.T) {
	r := newRig(t)
	full := errors.New("the disk is full")
	r.config.StoreRecorded = func(context.Context, *trust.Recording) error { return full }
	if err := r.recordAt(start); !errors.Is(err, full) {
		t.Error(err)
	}
}
