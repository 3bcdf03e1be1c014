package host

import (
	"cmp"
	"context"
	"hash/fnv"
	"maps"
	"math"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/reading"
)

// simulate gives a device its simulated meter, unless its unit has one. It takes the
// mutex, but not while the driver runs, which may be slow.
func (ls *lines) simulate(ctx context.Context, d *device) error {
	l := d.line
	ls.mu.Lock()
	_, taken := l.meters[d.unit]
	ls.mu.Unlock()
	if taken {
		return nil
	}
	var simulated *sim.Meter
	device := wire.At(d.unit, frame.HandlerFunc(zeros))
	if d.model != nil {
		var err error
		simulated, err = sim.New(ctx, ls.simulationOf(d))
		if err != nil {
			return err
		}
		device = simulated
	}
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if _, taken := l.meters[d.unit]; !taken {
		l.meters[d.unit] = simulated
		l.wire.Add(device)
	}
	return nil
}

// zeros stands in for a meter that has no model.
func zeros(r frame.Request) ([]byte, error) { return make([]byte, r.DataSize()), nil }

// simulationOf has the name decide the serial number and the load, so that it is the
// same meter in every run.
func (ls *lines) simulationOf(d *device) sim.Config {
	seed := fnv.New32a()
	seed.Write([]byte(d.Name))
	options := map[string]any{}
	if d.MaxPower != nil { // a usual load is a small part of the most
		multiplier := cmp.Or(d.Multiplier, new(reading.FromInt(1, 0))).Float64()
		options["watts"] = min(math.Ceil(d.MaxPower.Float64()/multiplier/15), 1e6)
	}
	maps.Copy(options, d.Options)
	return sim.Config{
		Model: d.model, Unit: d.unit, Spec: d.spec, Options: options, Clock: ls.host.Clock, Seed: uint64(seed.Sum32()),
	}
}
