package billing

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"meterhost/store/reading"
)

// This file says which counters a meter is billed by, if the query names none.

const (
	energyImport = "energy_import"
	energyExport = "energy_export"
)

// counters lists the names of those that a meter has stored.
func (m *meter) counters() (names []string) {
	for _, name := range slices.Sorted(maps.Keys(m.quantities)) {
		if m.quantities[name].Kind == reading.Counter {
			names = append(names, name)
		}
	}
	return names
}

// registers returns the stored counters that a real meter's quantity is the sum of. That is
// the quantity itself, unless the meter has only its tariffs or, failing those, its phases.
func (m *meter) registers(q *reading.Quantity) []*reading.Quantity {
	if m.quantities[q.Name] != nil || q.Name != energyImport && q.Name != energyExport {
		return []*reading.Quantity{q}
	}
	for _, suffixes := range [][]string{{"_t1", "_t2", "_t3", "_t4"}, {"_l1", "_l2", "_l3"}} {
		var found []*reading.Quantity
		for _, suffix := range suffixes {
			if register := m.quantities[q.Name+suffix]; register != nil && register.Unit == q.Unit {
				found = append(found, register)
			}
		}
		if found != nil {
			return found
		}
	}
	return []*reading.Quantity{q}
}

// has reports whether a real meter has stored a counter, or what it is the sum of.
func (m *meter) has(name string) bool {
	q := m.quantities[name]
	if q != nil {
		return q.Kind == reading.Counter
	}
	q, known := reading.Lookup(name)
	return known && m.registers(q)[0] != q
}

func (c *catalog) countParts(m *meter, matches func(part *meter) bool) (count int) {
	for leaf := range m.factors {
		if matches(c.meters[leaf.Meter]) {
			count++
		}
	}
	return count
}

func (c *catalog) anyPartHas(m *meter, name string) bool {
	return c.countParts(m, func(part *meter) bool { return part.has(name) }) > 0
}

func (c *catalog) allPartsStore(m *meter, name string) bool {
	return c.countParts(m, func(part *meter) bool { return part.quantities[name] != nil }) == len(m.factors)
}

// mainCounters has at least one name for a meter that has any counter.
func (c *catalog) mainCounters(m *meter) (names []string) {
	// A meter that stores its import has the sum of export tariffs only if that is asked for.
	exports := c.countParts(m, func(part *meter) bool {
		return part.quantities[energyExport] != nil || part.quantities[energyImport] == nil && part.has(energyExport)
	})
	if exports == len(m.factors) {
		names = append(names, energyExport)
	}
	if c.anyPartHas(m, energyImport) {
		names = append(names, energyImport)
	}
	if m.quantities[energyImport] != nil {
		return names
	}

	var energies, volumes, others []string
	for _, name := range m.counters() {
		q := m.quantities[name]
		dimension, _ := reading.Measure(q.Unit)
		switch {
		case names != nil && strings.HasPrefix(name, "energy_"), m.isPartOfAnother(name):
			// The rows so far have it.
		case dimension == reading.Energy && !reactiveOrApparent.MatchString(q.Unit):
			energies = append(energies, name)
		case dimension == reading.Volume:
			volumes = append(volumes, name)
		default:
			others = append(others, name)
		}
	}
	if energies != nil {
		// Beside an energy, that is the water that carries the heat.
		volumes = slices.DeleteFunc(volumes, func(name string) bool { return name == "volume" })
	}
	names = slices.Concat(names, energies, volumes)
	if len(names) == 0 {
		return others
	}
	return names
}

var (
	reactiveOrApparent = regexp.MustCompile(`(varh|VAh)$`)
	partOfCounter      = regexp.MustCompile(`^(.+?)(_partial)?(_l\d)?(_t\d)?$`)
)

// isPartOfAnother reports whether a counter is a tariff, phase or partial count of one that the meter has too.
func (m *meter) isPartOfAnother(name string) bool {
	whole := partOfCounter.FindStringSubmatch(name)
	return whole != nil && whole[1] != name && m.quantities[whole[1]] != nil
}
