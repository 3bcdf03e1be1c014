package billing

import (
	"maps"
	"slices"
	"strings"

	"github.com/quagmt/udecimal"

	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// maxDigits is the most decimal places in a figure. A multiplier may take up
// multiplierDigits of them.
const (
	maxDigits        = 19
	multiplierDigits = 9
)

// catalog is what the store knows of a site.
type catalog struct {
	site   string
	meters map[string]*meter
	// corrections is keyed by meter. Those under the empty name are for all meters.
	corrections map[string][]reading.Correction
}

type meter struct {
	reading.Meter
	multiplier udecimal.Decimal
	// quantities is nil until catalog.resolve. A virtual meter has those of any part.
	quantities map[string]*reading.Quantity
	// factors has the real meters that this one comes down to, each with its sign and
	// multiplier. A real meter has only itself, with 1. It is nil until catalog.resolve.
	factors map[string]udecimal.Decimal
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

// digits is the most decimal places that a value may keep, if its product with the
// multiplier is to be exact.
func (m *meter) digits() uint8 { return maxDigits - m.multiplier.PrecUint() }

func readCatalog(source Source, site selection.Site) (*catalog, error) {
	c := &catalog{site: site.Name, meters: map[string]*meter{}, corrections: map[string][]reading.Correction{}}
	for _, m := range site.AllMeters {
		m.Site = site.Name
		c.meters[m.Name] = newMeter(m)
	}
	corrections, err := source.Corrections(site.Name)
	if err != nil {
		return nil, err
	}
	for _, correction := range corrections {
		c.corrections[correction.Meter] = append(c.corrections[correction.Meter], correction)
	}
	return c, nil
}

// resolve looks up a meter's quantities and parts. Within lists the virtual
// meters that are being resolved.
func (c *catalog) resolve(source Source, m *meter, within []string) error {
	if slices.Contains(within, m.Name) {
		cycle := strings.Join(append(within, m.Name), " → ")
		return problem.Invalidf("the virtual meter %q is a part of itself: %s", m.Name, cycle).
			WithHint("take it out of add or subtract")
	}
	if m.quantities != nil {
		return nil
	}
	m.quantities = map[string]*reading.Quantity{}
	m.factors = map[string]udecimal.Decimal{}
	if m.Virtual() {
		return c.resolveParts(source, m, append(within, m.Name))
	}
	m.factors[m.Name] = udecimal.One
	stored, err := source.Quantities(c.site, m.Name)
	for _, q := range stored {
		m.quantities[q.Name] = q
	}
	return err
}

func (c *catalog) resolveParts(source Source, m *meter, within []string) error {
	for i, name := range slices.Concat(m.Add, m.Subtract) {
		part := c.meters[name]
		if part == nil {
			unknown := problem.Unknown("meter", name, slices.Sorted(maps.Keys(c.meters)))
			return problem.Invalidf("a part of the virtual meter %q: %w", m.Name, unknown)
		}
		if err := c.resolve(source, part, within); err != nil {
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

// checkPartsAgree refuses to add up quantities that have only their name in common.
func (c *catalog) checkPartsAgree(m *meter, quantity *reading.Quantity) error {
	name := quantity.Name
	for leaf := range m.factors {
		if q := c.meters[leaf].quantities[name]; q != nil && *q != *quantity {
			return problem.Invalidf("the parts of the virtual meter %q differ in the unit or kind of %s", m.Name, name).
				WithHint("give the quantity another name on %q", leaf)
		}
	}
	return nil
}

// inService is false for a meter that was polled only before or after a period,
// and for a sum of such meters.
func (c *catalog) inService(m *meter, p period.Period) bool {
	for leaf := range m.factors {
		part := c.meters[leaf]
		begun := part.PolledFrom.IsZero() || part.PolledFrom.Before(p.End)
		ended := !part.PolledUntil.IsZero() && !part.PolledUntil.After(p.Start)
		if begun && !ended {
			return true
		}
	}
	return false
}
