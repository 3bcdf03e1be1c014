package host

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/transport"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// addMeter returns the declaration with its unit filled in.
func (s *Session) addMeter(ctx context.Context, in api.Meter) (api.Meter, error) {
	d := &device{Meter: in, owner: s.site}
	_, err := s.declare("meter", func(def *definition) error {
		old := def.byName[in.Name]
		if old != nil && d.owner != nil {
			return problem.Invalidf("there is already a meter named %q", in.Name).WithHint("meter(name) alone returns it")
		}
		if err := cmp.Or(checkMeter(in), checkParts(def, in)); err != nil {
			return err
		}
		if in.Bus != "" {
			if err := s.connect(ctx, d); err != nil {
				return err
			}
		}
		if old != nil { // at the REPL, the later declaration holds
			def.devices = slices.DeleteFunc(def.devices, func(e *device) bool { return e == old })
			if old.Bus != "" {
				s.host.lines.leave(old)
			}
		}
		def.devices, def.byName[in.Name] = append(def.devices, d), d
		return nil
	})
	return d.Meter, err
}

func checkMeter(m api.Meter) error {
	for name, d := range map[string]*reading.Decimal{"multiplier": m.Multiplier, "rollover": m.Rollover, "maxPower": m.MaxPower} {
		if d != nil && d.Sign() <= 0 {
			return problem.Invalidf("%s must be more than 0, not %s", name, d)
		}
	}
	const maxTags, maxTag = 100, 4096
	for name, value := range m.Tags {
		if err := reading.CheckName("tag", name); err != nil {
			return err
		}
		if len(m.Tags) > maxTags || len(value) > maxTag {
			return problem.Invalidf("a meter has at most %d tags of %d bytes each", maxTags, maxTag)
		}
	}
	switch virtual := len(m.Add)+len(m.Subtract) > 0; {
	case virtual && (m.Bus != "" || m.Rollover != nil):
		return problem.Invalidf("a virtual meter has no bus and no rollover")
	case m.Bus == "" && (m.Model != "" || m.Unit != nil || m.Options != nil):
		return problem.Invalidf("the meter %q has no bus", m.Name).WithHint(`add one, such as bus: "tcp://192.0.2.20"`)
	case m.Model == "" && len(m.Options) > 0:
		return problem.Invalidf("options belong to a model, and the meter %q has none", m.Name)
	}
	return reading.CheckName("meter", m.Name)
}

// checkParts needs the parts to be declared first, which rules out a circle.
func checkParts(def *definition, m api.Meter) error {
	parts := slices.Concat(m.Add, m.Subtract)
	for i, name := range parts {
		if _, err := def.device(name); err != nil {
			return err
		}
		if name == m.Name || slices.Index(parts, name) < i {
			return problem.Invalidf("%s comes twice in the virtual meter %s", name, m.Name)
		}
	}
	return nil
}

// connect gives a device its model and line. It does no I/O on the bus.
func (s *Session) connect(ctx context.Context, d *device) (err error) {
	if d.spec, err = busurl.Parse(d.Bus); err != nil {
		return err
	}
	d.Unit = cmp.Or(d.Unit, new(1))
	if *d.Unit < 0 || *d.Unit > 255 {
		return problem.Invalidf("unit must be a whole number from 0 to 255, not %d", *d.Unit)
	}
	d.unit = uint8(*d.Unit)
	if d.Model == "" && d.spec.Medium == transport.Simulated {
		return problem.Invalidf("sim:// needs a model to simulate")
	}
	if d.Model != "" {
		if err := s.giveModel(d); err != nil {
			return err
		}
	}
	if err := s.host.lines.join(ctx, d); err != nil {
		return err
	}
	if err := s.checkNeighbours(d); err != nil {
		s.host.lines.leave(d)
		return err
	}
	// What has been learned of a meter outlasts a reload.
	if s.previous != nil {
		if old := s.previous.byName[d.Name]; old != nil && old.model == d.model && old.Bus == d.Bus && reflect.DeepEqual(old.Options, d.Options) {
			if _, unit, l := s.host.lines.place(old); unit == d.unit && l == d.line {
				d.meter = old.meter
			}
		}
	}
	return nil
}

func (s *Session) giveModel(d *device) (err error) {
	if d.model, err = s.model(d.Model); err != nil {
		return err
	}
	options := d.model.Options
	if d.spec.Medium == transport.Simulated {
		options = sim.Options(d.model)
	}
	if err := options.Check("option", d.Options); err != nil {
		return fmt.Errorf("%s: %w", d.model.Name, err)
	}
	own := maps.Clone(d.Options)
	maps.DeleteFunc(own, func(name string, _ any) bool { _, has := d.model.Options[name]; return !has })
	d.meter = &meter.Meter{Model: d.model, Unit: d.unit, Options: own, Clock: s.host.Clock}
	return nil
}

// model loads a driver once for each hosted script, and anew each time at the REPL.
func (s *Session) model(name string) (*meter.Model, error) {
	if m := s.models[name]; m != nil && s.site != nil {
		return m, nil
	}
	path := name
	if strings.ContainsAny(name, `./\`) && !filepath.IsAbs(name) {
		if path = filepath.Join(s.Dir, name); !strings.ContainsAny(path, `./\`) {
			path = "./" + path
		}
	}
	m, files, err := s.host.Models.Load(path)
	s.files, s.models[name] = append(s.files, files...), m
	return m, err
}

// checkNeighbours refuses line settings that clash with those of another meter of
// this script or of another site.
func (s *Session) checkNeighbours(d *device) error {
	ls := &s.host.lines
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.aliases(d.line) {
		for _, other := range l.users {
			if d.owner == nil || other.owner == nil || other.owner == s.site && s.def.byName[other.Name] != other {
				continue // not hosted, or of the version of this script that is being replaced
			}
			if err := clash(d, other); err != nil {
				return err
			}
		}
	}
	return nil
}

// offered lists what any variant of a model gives, or nothing if that cannot be
// told without a meter.
func (h *Host) offered(ctx context.Context, m *meter.Model) []string {
	return m.Offered(func() (names []string) {
		quantities, _ := sim.Quantities(context.WithoutCancel(ctx), m) // a driver need not have a simulator
		for _, q := range quantities {
			names = append(names, q.Name)
		}
		return names
	})
}

// checkQuantities refuses a pattern that none of the meters can give, and a meter
// that gives none of the patterns.
func (h *Host) checkQuantities(ctx context.Context, devices []*device, patterns []string) error {
	var all []string
	var barren *device
	seen := map[*meter.Model]bool{}
	for _, d := range devices {
		if len(patterns) == 0 || seen[d.model] {
			continue
		}
		names := h.offered(ctx, d.model)
		if seen[d.model] = true; names == nil {
			return nil
		}
		if all = append(all, names...); !slices.ContainsFunc(names, func(name string) bool { return reading.Match(patterns, name) }) {
			barren = d
		}
	}
	if err := reading.CheckPatterns(patterns, all); err != nil || barren == nil {
		return err
	}
	return problem.Invalidf("%s (%s) has none of the quantities %s", barren.Name, barren.model.Name, strings.Join(patterns, ", "))
}
