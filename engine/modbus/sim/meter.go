// Package sim makes a simulated meter of any driver: it fills the driver's own
// register table from a believable load. It therefore shares the driver's
// mistakes, and proves nothing about a real meter. It knows no host or script.
package sim

import (
	"cmp"
	"context"
	"maps"
	"sync"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
	"meterhost/store/problem"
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
	mu      sync.Mutex
	config  Config
	station wire.Station
	serial  int64
	// state belongs to the driver, which derives the image from it.
	state map[string]any
	image image

	// The driver finds these in the image.
	facts  meter.Facts
	table  *meter.Table
	guards []meter.Span

	circuit circuit
	// sources has one for each field of the table.
	sources []source
	latest  moment
	// counters has those that have been reset or stopped.
	counters map[string]counter
	glitch   bool
}

// New returns a simulated meter.
func New(ctx context.Context, c Config) (*Meter, error) {
	if err := Options(c.Model).Check("option", c.Options); err != nil {
		return nil, err
	}
	line := c.Spec.Line
	if c.Spec.Medium != transport.Serial {
		line = FactoryBus(c.Model).Line
	}
	m := &Meter{
		config:   c,
		station:  wire.Station{Unit: c.Unit, AnyUnit: c.Model.AnyUnit, Line: line, Framing: c.Spec.Framing},
		serial:   serialOf(c.Seed),
		counters: map[string]counter{},
	}
	m.state = m.firstState()
	return m, m.refresh(ctx)
}

// serialOf spreads seeds over the serial numbers of eight digits.
func serialOf(seed uint64) int64 {
	const (
		lowest = 10_000_000
		count  = 89_000_000
		// scatter is the multiplier of Knuth's multiplicative hash.
		scatter = 2654435761
	)
	return lowest + int64(seed*scatter%count)
}

// firstState returns the SimState of driver.d.ts, as it is before any write.
func (m *Meter) firstState() map[string]any {
	const usualBaud = 9600
	line := m.station.Line
	state := map[string]any{
		"unit":     cmp.Or(m.station.Unit, 1),
		"baud":     cmp.Or(line.Baud, usualBaud),
		"databits": line.DataBits,
		"parity":   line.Parity,
		"stopbits": line.StopBits,
		"framing":  cmp.Or(m.station.Framing, frame.RTU).String(),
		"serial":   m.serial,
		"now":      m.config.Clock.Now().Unix(),
	}
	for name, values := range m.config.Model.Choices {
		state[name] = values[0]
	}
	maps.Copy(state, m.config.Options)
	return state
}

// refresh derives the registers from the state, and then has the driver identify
// them as it would a real meter's.
func (m *Meter) refresh(ctx context.Context) (err error) {
	m.image, err = newImage(ctx, m.config.Model, m.state)
	if err != nil {
		return err
	}
	facts, guards, err := m.identify(ctx)
	if err != nil {
		return err
	}
	m.table, err = m.config.Model.Table(ctx, facts)
	if err != nil {
		return err
	}
	m.facts = facts
	m.guards = guards
	m.circuit = newCircuit(m.table, m.state, m.config.Seed)
	m.latest = moment{}
	m.sources = nil
	for _, f := range m.table.Fields {
		m.sources = append(m.sources, m.circuit.sourceOf(f.Quantity))
	}
	return nil
}

// identify runs the driver's identify step on the image.
func (m *Meter) identify(ctx context.Context) (meter.Facts, []meter.Span, error) {
	model := m.config.Model
	driverOptions := maps.Clone(m.config.Options)
	maps.DeleteFunc(driverOptions, func(name string, _ any) bool {
		_, declared := model.Options[name]
		return !declared
	})
	// The image has none of the limits that the bus's options work around.
	spec := m.config.Spec
	spec.MaxRead = frame.MaxRegisters
	spec.SingleReads = false
	spec.WideRegisters = false
	io := &meter.IO{Model: model, Port: imagePort{m.image}, Spec: &spec, Unit: m.station.Unit, Clock: m.config.Clock}
	facts, err := model.Identify(ctx, io, driverOptions)
	if err != nil && problem.CodeOf(err) != problem.Limit {
		err = problem.Invalidf("%s has no table without a real meter (%s)", model.Name, problem.From(err).Message).
			WithHint("put the registers that its identify step reads in simulate.image")
	}
	return facts, io.Guards(), err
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
	m.actOnCounters(counterActions{Reset: []string{"*"}})
	return m.refresh(ctx)
}
