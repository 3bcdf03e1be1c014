package driver

import (
	"cmp"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
)

var library Library

func model(t testing.TB, name string) *meter.Model {
	t.Helper()
	m, _, err := library.Load(name)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func allModels(t testing.TB) []*meter.Model {
	models, err := library.All()
	if err != nil {
		t.Fatal(err)
	}
	return models
}

func userFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// bench is one meter on a line in memory.
type bench struct {
	t     *testing.T
	clock *clock.Virtual
	line  *wire.Line
	bus   *client.Bus
	spec  busurl.Spec
	meter *meter.Meter
	// visited is the last other address that a procedure has asked for.
	visited string
}

func newBench(t *testing.T, m *meter.Model, url string, options ...string) *bench {
	t.Helper()
	spec, err := busurl.Parse(url)
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := m.Options.Parse("option", options)
	if err != nil {
		t.Fatal(err)
	}
	b := &bench{t: t, spec: spec, clock: clock.NewVirtual(time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC))}
	b.line = wire.New(wire.Config{Clock: b.clock})
	b.bus = client.New(b.clock, b.line.Dial)
	b.meter = &meter.Meter{Model: m, Unit: 1, Options: parsed, Clock: b.clock}
	return b
}

func (b *bench) hold(use func(*client.Conn) error) error {
	return b.bus.Hold(b.t.Context(), b.spec, use)
}

func valuesOf(r protocol.Result) map[string]string {
	values := map[string]string{}
	for _, v := range r.Values {
		values[v.Quantity.Name] = v.Number.String()
	}
	return values
}

func (b *bench) read(patterns ...string) (r protocol.Result, values map[string]string, err error) {
	err = b.hold(func(c *client.Conn) (err error) {
		r, err = b.meter.Read(b.t.Context(), c, patterns)
		return err
	})
	return r, valuesOf(r), err
}

func (b *bench) mustRead(patterns ...string) (protocol.Result, map[string]string) {
	b.t.Helper()
	r, values, err := b.read(patterns...)
	if err != nil || len(r.Errors) > 0 {
		b.t.Fatal(err, r.Errors)
	}
	return r, values
}

// poll reads the meter as a poll does, and then lets a minute pass.
func (b *bench) poll() (r protocol.Result, values map[string]string, err error) {
	read := func(_ int, c *client.Conn) (err error) {
		r, err = b.meter.Read(b.t.Context(), c, nil)
		return err
	}
	stops := []client.Stop{{Spec: &b.spec, Unit: 1}}
	b.bus.Round(b.t.Context(), stops, read, func(_ int, failure error) { err = failure })
	b.clock.Advance(time.Minute)
	return r, valuesOf(r), err
}

func (b *bench) info() (info map[string]any) {
	b.t.Helper()
	err := b.hold(func(c *client.Conn) (err error) {
		info, err = b.meter.Info(b.t.Context(), c)
		return err
	})
	if err != nil {
		b.t.Fatal(err)
	}
	return info
}

func simulated(t *testing.T, m *meter.Model, url string, form map[string]any) (*bench, *sim.Meter) {
	t.Helper()
	b := newBench(t, m, cmp.Or(url, sim.FactoryBus(m).URL()))
	config := sim.Config{Model: m, Unit: 1, Spec: b.spec, Options: form, Clock: b.clock, Seed: 7}
	device, err := sim.New(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	b.meter.Options = maps.Clone(form)
	maps.DeleteFunc(b.meter.Options, func(name string, _ any) bool { return m.Options[name].Help == "" })
	b.line.Add(device)
	return b, device
}

func number(text string) float64 {
	n, _ := strconv.ParseFloat(text, 64)
	return n
}

func differences(got, want map[string]string) string {
	diff := map[string][2]string{}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[name] != want[name] {
			diff[name] = [2]string{got[name], want[name]}
		}
	}
	if len(diff) == 0 {
		return ""
	}
	text, _ := json.Marshal(diff)
	return "got, want: " + string(text)
}
