package definition

import (
	"context"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Limits on a meter's tags.
const (
	maxTags     = 100
	maxTagBytes = 4096
)

// addMeter returns the declaration with its address filled in.
func (d *Draft) addMeter(ctx context.Context, in api.Meter) (api.Meter, error) {
	m := &Meter{Meter: in}
	err := d.declare("meter", func() error {
		earlier := d.site.byName[m.Name]
		if earlier != nil && d.hosted() {
			return problem.Invalidf("there is already a meter named %q", m.Name).
				WithHint("meter(name) alone returns it")
		}
		if err := m.check(); err != nil {
			return err
		}
		if err := d.readTerms(m); err != nil {
			return err
		}
		if m.Bus != "" {
			if err := d.attach(ctx, m); err != nil {
				return err
			}
		}
		if earlier != nil {
			d.remove(earlier)
		}
		d.site.Meters = append(d.site.Meters, m)
		d.site.byName[m.Name] = m
		for _, former := range m.Formerly {
			d.site.successors[former] = m.Name
		}
		return nil
	})
	return m.Meter, err
}

func (d *Draft) remove(m *Meter) {
	d.site.Meters = slices.DeleteFunc(d.site.Meters, func(other *Meter) bool { return other == m })
	for _, former := range m.Formerly {
		delete(d.site.successors, former)
	}
	if m.OnBus != nil {
		d.config.Buses.Detach(m.OnBus)
	}
}

func (m *Meter) check() error {
	for _, option := range []struct {
		name  string
		value *reading.Decimal
	}{{"multiplier", m.Multiplier}, {"rollover", m.Rollover}, {"maxPower", m.MaxPower}, {"maxFlow", m.MaxFlow}} {
		if option.value != nil && option.value.Sign() <= 0 {
			return problem.Invalidf("%s must be more than 0, not %s", option.name, option.value)
		}
	}
	if err := checkTags(m.Tags); err != nil {
		return err
	}
	needsBus := m.Model != "" || m.Unit != nil || m.Options != nil
	switch {
	case m.virtual() && (m.Bus != "" || m.Rollover != nil):
		return problem.Invalidf("a virtual meter has no bus and no rollover")
	case m.Bus == "" && needsBus:
		return problem.Invalidf("the meter %q has no bus", m.Name).WithHint(`add one, such as bus: "tcp://192.0.2.20"`)
	case m.Model == "" && len(m.Options) > 0:
		return problem.Invalidf("options belong to a model, and the meter %q has none", m.Name)
	}
	return reading.CheckName("meter", m.Name)
}

func checkTags(tags map[string]string) error {
	for name, value := range tags {
		if err := reading.CheckName("tag", name); err != nil {
			return err
		}
		if len(tags) > maxTags || len(value) > maxTagBytes {
			return problem.Invalidf("a meter has at most %d tags of %d bytes each", maxTags, maxTagBytes)
		}
	}
	return nil
}

// attach gives a meter its driver and its bus. It sends nothing.
func (d *Draft) attach(ctx context.Context, m *Meter) error {
	p, url, err := d.config.Buses.Parse(m.Bus)
	if err != nil {
		return err
	}
	address, err := p.Address(m.givenAddress())
	if err != nil {
		return err
	}
	m.Unit = &address.Unit
	if m.Model != "" {
		m.Driver, err = d.loadModel(p, m.Model)
		if err != nil {
			return err
		}
	}
	m.OnBus, err = d.config.Buses.Attach(ctx, p, protocol.Declaration{
		Name:     m.Name,
		URL:      url,
		Address:  address,
		Model:    m.Driver,
		Options:  m.Options,
		MaxPower: m.ownMaxPower(),
		Earlier:  d.earlierVersionOf(m),
	}, d.owner)
	return err
}

func (m *Meter) givenAddress() *protocol.Address {
	if m.Unit == nil {
		return nil
	}
	return &protocol.Address{Unit: *m.Unit}
}

// ownMaxPower is maxPower as the meter itself sees it, before the multiplier.
func (m *Meter) ownMaxPower() float64 {
	watts := orZero(m.MaxPower).Float64()
	if m.Multiplier != nil {
		watts /= m.Multiplier.Float64()
	}
	return watts
}

// earlierVersionOf returns the same meter in the script's previous version, or nil.
func (d *Draft) earlierVersionOf(m *Meter) protocol.Meter {
	if d.config.Previous == nil {
		return nil
	}
	old := d.config.Previous.byName[m.Name]
	if old == nil || old.Bus != m.Bus || old.Driver != m.Driver || !reflect.DeepEqual(old.Options, m.Options) {
		return nil
	}
	return old.OnBus.Meter
}

// LoadModel loads a driver by its built-in name, or by a path from the draft's folder.
func (d *Draft) LoadModel(p protocol.Protocol, name string) (protocol.Model, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.loadModel(p, name)
}

// loadModel loads a driver once for a hosted script, and anew each time at the REPL.
func (d *Draft) loadModel(p protocol.Protocol, name string) (protocol.Model, error) {
	key := modelKey{p, name}
	if loaded := d.models[key]; loaded != nil && d.hosted() {
		return loaded, nil
	}
	model, files, err := p.LoadModel(d.resolve(name))
	d.files = append(d.files, files...) // also after a failure, so that mending one of them reloads the script
	d.models[key] = model
	return model, err
}

// resolve makes a relative path start from the draft's folder, and leaves other names alone.
func (d *Draft) resolve(name string) string {
	isPath := func(text string) bool { return strings.ContainsAny(text, `./\`) }
	if !isPath(name) || filepath.IsAbs(name) {
		return name
	}
	path := filepath.Join(d.dir, name)
	if !isPath(path) {
		return "./" + path // or else it would be taken for a built-in name
	}
	return path
}

// CheckQuantities refuses a pattern that none of the meters can give, and a meter that
// gives none of the patterns.
func CheckQuantities(ctx context.Context, meters []*Meter, patterns []string) error {
	if len(patterns) == 0 {
		return nil
	}
	var all []string
	var unmatched *Meter
	seen := map[protocol.Model]bool{}
	for _, m := range meters {
		if seen[m.Driver] {
			continue
		}
		seen[m.Driver] = true
		names := m.Quantities(ctx)
		if names == nil {
			return nil // it may give anything
		}
		all = append(all, names...)
		if !slices.ContainsFunc(names, func(name string) bool { return reading.Match(patterns, name) }) {
			unmatched = m
		}
	}
	if err := reading.CheckPatterns(patterns, all); err != nil {
		return err
	}
	if unmatched != nil {
		const text = "%s (%s) has none of the quantities %s"
		return problem.Invalidf(text, unmatched.Name, unmatched.ModelName(), strings.Join(patterns, ", "))
	}
	return nil
}

// Quantities names all that the meter's model gives, or nothing if only the meter can tell.
func (m *Meter) Quantities(ctx context.Context) []string {
	if m.Driver == nil {
		return nil
	}
	return m.Driver.Quantities(ctx)
}
