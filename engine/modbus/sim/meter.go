// Package sim makes a simulated meter of any driver: it fills the driver's own
// register table from a believable load. It therefore shares the driver's
// mistakes, and proves nothing about a real meter. It knows no host or script.
package sim

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Config describes a simulated meter.
type Config struct {
	Model *meter.Model
	Unit  uint8
	// Spec is the bus that it is on.
	Spec busurl.Spec
	// Options are from Options(Model).
	Options map[string]any
	Clock   clock.Clock
	// Seed decides the serial number and the load.
	Seed uint64
}

// Meter is a simulated meter. It is a wire.Device.
type Meter struct {
	mu     sync.Mutex
	config Config
	// state belongs to the driver, which derives image from it.
	state   map[string]any
	image   image
	station wire.Station
	facts   meter.Facts
	table   *meter.Table
	guards  []meter.Span
	circuit circuit
	sources []func(*moment) float64
	latest  moment
	serial  int64
	// counters has those that have been reset or stopped.
	counters map[string]counter
	glitch   bool
}

type counter struct {
	zero float64
	// held is the value of a stopped counter.
	held *float64
}

// Options returns what can be chosen for a simulated meter of a model: the
// driver's options, its variants and codings, and the load.
func Options(m *meter.Model) meter.Parameters {
	options := meter.Parameters{
		"load":  {Help: "whether the simulated circuit draws or feeds in", Values: []any{"import", "export"}},
		"watts": {Help: "about the mean power of the simulated circuit", Min: 1, Max: 1_000_000},
	}
	maps.Copy(options, m.Options)
	for name, values := range m.Choices {
		options[name] = meter.Parameter{Help: "a form of the simulated meter", Values: values}
	}
	return options
}

// New returns a simulated meter.
func New(ctx context.Context, c Config) (*Meter, error) {
	if err := Options(c.Model).Check("option", c.Options); err != nil {
		return nil, err
	}
	line, framing := c.Spec.Line, c.Spec.Framing
	if c.Spec.Medium != transport.Serial {
		line = FactoryBus(c.Model).Line
	}
	m := &Meter{config: c, serial: 10_000_000 + int64(c.Seed*2654435761%89_000_000), counters: map[string]counter{}}
	m.state = map[string]any{
		"unit": cmp.Or(c.Unit, 1), "baud": cmp.Or(line.Baud, 9600), "databits": line.DataBits, "parity": line.Parity, "stopbits": line.StopBits,
		"framing": cmp.Or(framing, frame.RTU).String(), "serial": m.serial, "now": c.Clock.Now().Unix(),
	}
	for name, values := range c.Model.Choices {
		m.state[name] = values[0]
	}
	maps.Copy(m.state, c.Options)
	m.station = wire.Station{Unit: c.Unit, AnyUnit: c.Model.AnyUnit, Line: line, Framing: framing}
	return m, m.refresh(ctx)
}

// FactoryBus returns a bus with the settings that a model is delivered with.
func FactoryBus(m *meter.Model) busurl.Spec {
	url := "rtu://port?" + m.Bus
	if m.Bus == "tcp" {
		url = "tcp://meter"
	}
	spec, _ := busurl.Parse(url) // a driver is checked when it is loaded
	return spec
}

// refresh derives the registers from the state, and then has the driver identify
// them as it would a real meter's.
func (m *Meter) refresh(ctx context.Context) (err error) {
	model, spec := m.config.Model, m.config.Spec
	if m.image, err = newImage(ctx, model, m.state); err != nil {
		return err
	}
	options := maps.Clone(m.config.Options)
	maps.DeleteFunc(options, func(name string, _ any) bool { _, own := model.Options[name]; return !own })
	spec.MaxRead = frame.MaxRegisters
	spec.SingleReads = false
	spec.WideRegisters = false
	io := &meter.IO{Model: model, Port: imagePort{m.image}, Spec: &spec, Unit: m.station.Unit, Clock: m.config.Clock}
	facts, err := model.Identify(ctx, io, options)
	if problem.CodeOf(err) == problem.Limit {
		return err
	}
	if err != nil {
		return problem.Invalidf("%s has no table without a real meter (%s)", model.Name, problem.From(err).Message).
			WithHint("put the registers that its identify step reads in simulate.image")
	}
	if m.table, err = model.Table(ctx, facts); err != nil {
		return err
	}
	m.facts = facts
	m.guards = io.Guards()
	m.wireUp()
	return nil
}

func (m *Meter) wireUp() {
	has := func(pattern string) bool {
		return slices.ContainsFunc(m.table.Fields, func(f *meter.Field) bool { return reading.Match([]string{pattern}, f.Quantity.Name) })
	}
	c := circuit{shares: []float64{1}, tariffs: has("*_t2"), exports: m.state["load"] == "export", offPhase: float64(m.config.Seed % 7)}
	watts := 450.0
	if has("*_l2") {
		c.shares, watts = []float64{0.38, 0.33, 0.29}, 2400
	}
	if chosen, ok := m.state["watts"].(float64); ok {
		watts = chosen
	}
	c.load = newLoad(m.config.Seed, watts)
	m.circuit, m.sources, m.latest = c, nil, moment{}
	for _, f := range m.table.Fields {
		m.sources = append(m.sources, m.circuit.source(f.Quantity))
	}
}

// Table returns the register table of the meter as it is, and the registers that
// are watched with it.
func (m *Meter) Table() (*meter.Table, []meter.Span) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.table, m.guards
}

// Station implements wire.Device.
func (m *Meter) Station() wire.Station {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.station
}

// SetDead cuts the meter off the bus, or joins it again. It keeps counting.
func (m *Meter) SetDead(dead bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.station.Dead = dead
}

// SetGlitch has every counter read 0, or ends that.
func (m *Meter) SetGlitch(on bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.glitch = on
}

// Exchange puts in a new meter: another serial number, and counters at 0.
func (m *Meter) Exchange(ctx context.Context) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.serial++
	m.state["serial"] = m.serial
	m.apply(effect{Reset: []string{"*"}})
	return m.refresh(ctx)
}

// stateAs copies the state into a value through JSON.
func (m *Meter) stateAs(into any) error {
	text, err := json.Marshal(m.state)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}
