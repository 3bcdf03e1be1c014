package modbus

import (
	"context"
	"hash/fnv"
	"maps"
	"math"
	"sync"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
)

// Simulated implements protocol.Simulator.
func (p *Protocol) Simulated() protocol.Protocol {
	return &Protocol{clock: p.clock, drivers: p.drivers}
}

// simulation is the far end of a simulated bus.
type simulation struct {
	line *wire.Line

	mu sync.Mutex
	// meters has nil for a unit that has been declared with no model.
	meters map[int]*sim.Meter
}

func (p *Protocol) openSimulated() *bus {
	line := wire.New(wire.Config{Clock: p.clock})
	return &bus{
		protocol:   p,
		client:     client.New(p.clock, line.Dial),
		simulation: &simulation{line: line, meters: map[int]*sim.Meter{}},
	}
}

// add gives a device a simulated meter to talk to, unless its unit has one.
func (s *simulation) add(ctx context.Context, d *device, declared protocol.Declaration) (protocol.Meter, error) {
	unit := declared.Address.Unit
	s.mu.Lock()
	_, taken := s.meters[unit]
	s.mu.Unlock()

	// The driver may be slow, so this is done without the mutex.
	var made *sim.Meter
	if !taken && d.driver != nil {
		var err error
		made, err = sim.New(ctx, d.simulationOf(declared))
		if err != nil {
			return nil, err
		}
	}

	farEnd := s.install(unit, made)
	if farEnd == nil {
		return d, nil
	}
	return &simulatedDevice{device: d, farEnd: farEnd}, nil
}

// install puts a meter at a unit that has none, and returns the one that is there.
func (s *simulation) install(unit int, m *sim.Meter) *sim.Meter {
	s.mu.Lock()
	defer s.mu.Unlock()
	if present, taken := s.meters[unit]; taken {
		return present
	}
	s.meters[unit] = m
	if m == nil {
		s.line.Add(wire.At(uint8(unit), frame.HandlerFunc(zeros)))
	} else {
		s.line.Add(m)
	}
	return m
}

// zeros stands in for a meter that has no model.
func zeros(r frame.Request) ([]byte, error) { return make([]byte, r.DataSize()), nil }

// simulationOf has the name decide the serial number and the load, so that it is the
// same meter in every run.
func (d *device) simulationOf(declared protocol.Declaration) sim.Config {
	const (
		usualShare = 15 // a usual load is a fifteenth of the most
		mostWatts  = 1e6
	)
	seed := fnv.New32a()
	seed.Write([]byte(declared.Name))
	options := map[string]any{}
	if declared.MaxPower > 0 {
		options["watts"] = min(math.Ceil(declared.MaxPower/usualShare), mostWatts)
	}
	maps.Copy(options, declared.Options)
	return sim.Config{
		Model:   d.driver,
		Unit:    uint8(declared.Address.Unit),
		Spec:    specOf(declared.URL),
		Options: options,
		Clock:   d.bus.protocol.clock,
		Seed:    uint64(seed.Sum32()),
	}
}

// simulatedDevice is a device that is also protocol.Simulated.
type simulatedDevice struct {
	*device
	farEnd *sim.Meter
}

func (d *simulatedDevice) SetDead(dead bool) { d.farEnd.SetDead(dead) }

func (d *simulatedDevice) SetGlitch(on bool) { d.farEnd.SetGlitch(on) }

func (d *simulatedDevice) Exchange(ctx context.Context) error { return d.farEnd.Exchange(ctx) }

func (d *simulatedDevice) Cost(quantities []string) protocol.Cost {
	load := EstimateLoad(d.driver, d.farEnd, quantities, d.bus.lineSpec(d.place.Load().url))
	return protocol.Cost{Requests: len(load.Reads), Time: load.Time}
}

// FarEnd returns the simulated meter itself, so that it can be served on a real socket.
func FarEnd(m protocol.Simulated) wire.Device { return m.(*simulatedDevice).farEnd }
