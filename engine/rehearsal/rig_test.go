package rehearsal

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol"
	"meterhost/engine/protocol/protocoltest"
	"meterhost/store/problem"
)

var (
	library driver.Library
	start   = time.Date(2026, 3, 1, 0, 0, 1, 0, time.UTC)
)

// scripts has lists of calls by a script's path or a job's name. A call is an operation,
// a space and its argument as JSON.
type scripts map[string][]string

func (scripts) Find(paths []string) ([]string, error) { return paths, nil }

func (s scripts) Start(session api.Caller) (host.Script, error) { return process{s, session}, nil }

type process struct {
	scripts scripts
	session api.Caller
}

func (p process) Call(ctx context.Context, _ string, in, _ any) error {
	var calls []string
	switch in := in.(type) {
	case api.Program:
		calls = p.scripts[in.Path]
	case api.JobRun:
		calls = p.scripts[in.Name]
	}
	for _, call := range calls {
		op, argument, _ := strings.Cut(call, " ")
		if err := p.session.Call(ctx, op, json.RawMessage(argument), new(any)); err != nil {
			return err
		}
	}
	return nil
}

func (process) Err() error { return nil }

func (process) Close() {}

// simulatingToy is a toy that is a protocol.Simulator.
type simulatingToy struct {
	*protocoltest.Toy
	clock clock.Clock
}

func (t simulatingToy) Simulated() protocol.Protocol {
	wrap := func(m *protocoltest.Meter) (protocol.Meter, error) { return &simulatedToy{Meter: m}, nil }
	return &protocoltest.Toy{Now: t.clock.Now, WrapMeter: wrap}
}

// simulatedToy takes two requests and 20 s for a reading. It tells of its cues by its serial number.
type simulatedToy struct {
	*protocoltest.Meter
	dead, glitch, exchanged atomic.Bool
}

func (m *simulatedToy) SetDead(dead bool) { m.dead.Store(dead) }

func (m *simulatedToy) SetGlitch(on bool) { m.glitch.Store(on) }

func (m *simulatedToy) Exchange(context.Context) error {
	if m.exchanged.Swap(true) {
		return problem.Invalidf("there is only one spare")
	}
	return nil
}

func (*simulatedToy) Cost([]string) protocol.Cost {
	return protocol.Cost{Requests: 2, Time: 20 * time.Second}
}

func (m *simulatedToy) Read(ctx context.Context, quantities []string) (protocol.Result, error) {
	result, err := m.Meter.Read(ctx, quantities)
	switch {
	case m.dead.Load():
		return protocol.Result{}, problem.New(problem.Timeout, "the toy is dead")
	case m.glitch.Load():
		result.Serial = "glitch"
	case m.exchanged.Load():
		result.Serial = "spare"
	}
	return result, err
}

// config has Modbus, and a toy that can be simulated.
func config(t *testing.T, s scripts) host.Config {
	virtual := clock.NewVirtual(start)
	return host.Config{
		ExportDir: t.TempDir(),
		Clock:     virtual,
		Protocols: []protocol.Protocol{modbus.New(virtual, &library), simulatingToy{&protocoltest.Toy{}, virtual}},
		Scripts:   s,
		Log:       slog.New(slog.DiscardHandler),
	}
}

func open(t *testing.T, c host.Config) *Rehearsal {
	t.Helper()
	r, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

// loaded returns a rehearsal of the scripts whose names end in .js.
func loaded(t *testing.T, s scripts) *Rehearsal {
	t.Helper()
	r := open(t, config(t, s))
	paths := slices.DeleteFunc(slices.Sorted(maps.Keys(s)), func(name string) bool {
		return !strings.HasSuffix(name, ".js")
	})
	if err := r.Load(t.Context(), paths); err != nil {
		t.Fatal(err)
	}
	return r
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}
