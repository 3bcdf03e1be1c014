package repl

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// rig is a REPL on a fake host, whose meters all have the same two values.
type rig struct {
	*REPL
	t *testing.T

	session api.Session
	// screen has what was shown and traced: a line for each row, with | between cells.
	screen []string
	sleeps []time.Duration
}

func (r *rig) host() api.Handlers {
	host := api.Handlers{}
	api.Begin.Handle(host, func(_ context.Context, session api.Session) (api.None, error) {
		r.session = session
		return api.None{}, nil
	})
	api.Sleep.Handle(host, func(_ context.Context, d time.Duration) (api.None, error) {
		r.sleeps = append(r.sleeps, d)
		return api.None{}, nil
	})
	api.AddMeter.Handle(host, func(_ context.Context, m api.Meter) (api.Meter, error) { return m, nil })
	api.ListModels.Handle(host, func(context.Context, api.None) ([]string, error) {
		return []string{"acme", "other"}, nil
	})
	api.ListOffered.Handle(host, func(_ context.Context, meter string) ([]string, error) {
		return []string{"power_of_" + meter}, nil
	})
	api.Read.Handle(host, fakeRead)
	api.Raw.Handle(host, fakeRaw)
	return host
}

// fakeRead fails for the meter called silent.
func fakeRead(ctx context.Context, request api.ReadRequest) ([]api.Reading, error) {
	if trace := protocol.TracerOf(ctx); trace != nil {
		trace(protocol.Event{Meaning: strings.Join(request.Quantities, " and ")})
	}
	results := make([]api.Reading, len(request.Meters))
	for i, meter := range request.Meters {
		text := `{"errors": {"voltage_l1": {"code": "exception", "message": "refused"}}, "values": [
			{"quantity": {"name": "power", "unit": "W"}, "number": 300},
			{"quantity": {"name": "energy_import", "unit": "kWh"}, "number": 12.5}]}`
		if meter == "silent" {
			text = `{"error": {"code": "timeout", "message": "no reply"}}`
		}
		if err := json.Unmarshal([]byte(text), &results[i]); err != nil {
			return nil, err
		}
		results[i].Meter = meter
		results[i].Time = time.Date(2026, 10, 1, 8, 0, 0, 0, time.Local)
	}
	return results, nil
}

// fakeRaw has two holding registers at 0, and two input registers at 16.
func fakeRaw(_ context.Context, request api.RawRequest) ([]byte, error) {
	switch {
	case request.Function == 3 && request.Address == 0:
		return []byte{0x43, 0x62, 0xD9, 0x9A}[:2*request.Count], nil
	case request.Function == 4 && request.Address == 16:
		return []byte{0x7F, 0xC0, 0x00, 0x00}[:2*request.Count], nil
	}
	return nil, problem.New(problem.Exception, "function %d is refused", request.Function)
}

func (r *rig) show(shown Shown) {
	if shown.Header != nil {
		r.screen = append(r.screen, strings.Join(shown.Header, "|"))
	}
	for _, row := range shown.Rows {
		r.screen = append(r.screen, strings.Join(row, "|"))
	}
	if shown.Text != "" {
		r.screen = append(r.screen, strings.Split(shown.Text, "\n")...)
	}
}

func openRig(t *testing.T, config Config) (*rig, error) {
	r := &rig{t: t}
	config.Host = r.host()
	config.Show = r.show
	config.Trace = func(event protocol.Event) { r.screen = append(r.screen, "frame for "+event.Meaning) }
	var err error
	r.REPL, err = New(t.Context(), config)
	return r, err
}

func mustOpen(t *testing.T, config Config) *rig {
	t.Helper()
	r, err := openRig(t, config)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func meterOn(bus, model string) api.Meter {
	return api.Meter{Name: "m", MeterOptions: api.MeterOptions{Bus: bus, Model: model}}
}

// newRig has the meter m.
func newRig(t *testing.T) *rig { return mustOpen(t, Config{Meter: meterOn("sim://", "acme")}) }

// enter returns the lines that some input brings onto the screen.
func (r *rig) enter(input string) []string {
	r.t.Helper()
	r.screen = nil
	if err := r.Eval(r.t.Context(), input); err != nil {
		r.t.Fatalf("%s: %v", input, err)
	}
	return r.screen
}

func (r *rig) want(input string, lines ...string) {
	r.t.Helper()
	if got := r.enter(input); !slices.Equal(got, lines) {
		r.t.Errorf("%s\n got %q\nwant %q", input, got, lines)
	}
}

func (r *rig) wantError(input, words string) {
	r.t.Helper()
	if err := r.Eval(r.t.Context(), input); err == nil || !strings.Contains(err.Error(), words) {
		r.t.Errorf("%s\n got %v\nwant %s", input, err, words)
	}
}

func saveScript(t *testing.T, code string) string {
	path := filepath.Join(t.TempDir(), "yard.js")
	if err := os.WriteFile(path, []byte(code), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheLastResultIsKept(t *testing.T) {
	r := newRig(t)
	r.want(`6 * 7`, "42")
	r.want(`console.log("no result")`, "no result")
	r.want(`_ + 1`, "43")
}

func TestAScriptsNamesAndMetersAreAtHand(t *testing.T) {
	script := saveScript(t, `const price = 3; meter("flat-1", {}); meter("2nd", {}); meter("price", {});`)
	r := mustOpen(t, Config{Script: script, AllowWrites: true, ExportDir: "out"})
	want := api.Session{Site: "yard", Dir: filepath.Dir(script), AllowWrites: true, ExportDir: "out", Source: "repl"}
	if r.session != want {
		t.Errorf("%+v", r.session)
	}
	r.want(`[price, flat_1.name, _2nd.name]`, `[3, "flat-1", "2nd"]`)
	r.enter(`meter("late", {})`)
	if got := r.Meters(); !slices.Equal(got, []string{"flat_1", "_2nd", "late"}) {
		t.Error(got)
	}
}

func TestAScriptThatAwaitsStillGivesItsMeters(t *testing.T) {
	r := mustOpen(t, Config{Script: saveScript(t, `const own = await meter("main", {})`)})
	r.want(`[main.name, typeof own]`, `["main", "undefined"]`)
}

func TestAFaultyScriptOpensNoREPL(t *testing.T) {
	script := saveScript(t, "\nnope()")
	if _, err := openRig(t, Config{Script: script}); err == nil || !strings.HasPrefix(err.Error(), script+":2: ") {
		t.Error(err)
	}
}

func TestASimulatedBusWithNoModelHasNoMeterYet(t *testing.T) {
	r := mustOpen(t, Config{Meter: meterOn("sim://", "")})
	r.want(`[meters().length, meter("a", {}).bus]`, `[0, "sim://"]`)
	mustOpen(t, Config{Meter: meterOn("tcp://127.0.0.1", "")}).want(`m.bus`, `"tcp://127.0.0.1"`)
}

func TestTheAPICannotBeReplaced(t *testing.T) {
	r := newRig(t)
	r.wantError(`const a = 1, meter = 2`, "meter is part of the API")
	r.wantError(`var watch`, "watch is part of the API")
	r.want(`meter = 5; typeof meter`, `"function"`)
}

func TestFramesAreShownWhileTracingIsOn(t *testing.T) {
	r := newRig(t)
	r.want(`void m.read("power")`)
	r.want(`trace(); void m.read("power")`, "frame for power")
	r.want(`trace(false); void m.read("power")`)
}
