package billing

import (
	"maps"
	"slices"
	"strings"

	"github.com/quagmt/udecimal"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// maxDigits is the most decimal places in a figure. A multiplier may take up
// multiplierDigits of them.
const (
	maxDigits        = 19
	multiplierDigits = 9
)

// catalog is what the store knows of a site.
type catalog struct {
	site        reading.Site
	meters      map[string]*meter
	corrections map[string][]reading.Correction
}

type meter struct {
	reading.Meter
	multiplier udecimal.Decimal
	// The rest is filled by catalog.resolve. A virtual meter has the quantities
	// of any part, and factors has the real meters that it comes down to.
	quantities map[string]*reading.Quantity
	factors    map[string]udecimal.Decimal
}

func newMeter(m reading.Meter) *meter {
	multiplier := udecimal.One
	if !m.Multiplier.IsZero() {
		multiplier = exact(m.Multiplier, multiplierDigits)
	}
	if m.Tags == nil {
		m.Tags = map[string]string{}
	}
	return &meter{Meter: m, multiplier: multiplier}
}

func (m *meter) digits() uint8 { return maxDigits - m.multiplier.PrecUint() }

func readCatalog(source Source, site reading.Site) (*catalog, error) {
	c := &catalog{site, map[string]*meter{}, map[string][]reading.Correction{}}
	meters, err := source.Meters(site.Name)
	if err != nil {
		return nil, err
	}
	for _, m := range meters {
		c.meters[m.Name] = newMeter(m)
	}
	corrections, err := source.Corrections(site.Name)
	for _, correction := range corrections {
		c.corrections[correction.Meter] = append(c.corrections[correction.Meter], correction)
	}
	return c, err
}

// resolve looks up a meter's quantities and parts. Within lists the virtual
// meters that are being resolved.
func (c *catalog) resolve(source Source, m *meter, within []string) error {
	if slices.Contains(within, m.Name) {
		return problem.Invalidf("the virtual meter %q is a part of itself: %s", m.Name, strings.Join(append(within, m.Name), " → ")).
			WithHint("take it out of add or subtract")
	}
	if m.quantities != nil {
		return nil
	}
	m.quantities, m.factors = map[string]*reading.Quantity{}, map[string]udecimal.Decimal{}
	if !m.Virtual() {
		m.factors[m.Name] = udecimal.One
		stored, err := source.Quantities(c.site.Name, m.Name)
		for _, q := range stored {
			m.quantities[q.Name] = q
		}
		return err
	}
	for i, name := range slices.Concat(m.Add, m.Subtract) {
		part := c.meters[name]
		if part == nil {
			return problem.Invalidf("a part of the virtual meter %q: %w", m.Name, problem.Unknown("meter", name, slices.Sorted(maps.Keys(c.meters))))
		}
		if err := c.resolve(source, part, append(within, m.Name)); err != nil {
			return err
		}
		scale := part.multiplier
		if i >= len(m.Add) {
			scale = scale.Neg()
		}
		for leaf, factor := range part.factors {
			m.factors[leaf] = m.factors[leaf].Add(factor.Mul(scale))
		}
		maps.Copy(m.quantities, part.quantities)
	}
	return nil
}

// has reports whether every real meter behind m has stored a quantity.
func (c *catalog) has(m *meter, quantity string) bool {
	for leaf := range m.factors {
		if c.meters[leaf].quantities[quantity] == nil {
			return false
		}
	}
	return true
}

// series gathers what bears on one counter of a real meter.
func (c *catalog) series(m *meter, q *reading.Quantity) series {
	s := series{site: c.site.Name, meter: m.Name, quantity: q.Name}
	s.scale = m.multiplier.Abs().InexactFloat64()
	if s.rollover = m.Rollover; s.rollover.IsZero() {
		s.rollover = m.Rollovers[q.Name]
	}
	for _, unit := range [...]string{"Wh", "varh", "VAh"} {
		if strings.HasSuffix(q.Unit, unit) {
			if shift, err := reading.UnitShift(unit, q.Unit); err == nil {
				s.maxRate = float(m.MaxPower.Shift(shift)) / s.scale / float64(hour)
			}
		}
	}
	for _, correction := range slices.Concat(c.corrections[""], c.corrections[m.Name]) {
		switch {
		case correction.Kind == reading.Exchange && correction.Meter != "":
			s.exchanges = append(s.exchanges, correction)
		case correction.Kind == reading.Exclusion && reading.Match(correction.Quantities, q.Name):
			s.exclusions = append(s.exclusions, correction)
		}
	}
	return s
}
