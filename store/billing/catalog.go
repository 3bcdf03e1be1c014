package billing

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// maxDigits is the most decimal places in a figure. A multiplier may take up
// multiplierDigits of them.
const (
	maxDigits        = 19
	multiplierDigits = 9
)

// catalog is a site's meters as they are at one moment.
type catalog struct {
	*terms
	moment time.Time
	// meters has those that have been resolved.
	meters map[string]*meter
}

type meter struct {
	reading.Meter
	multiplier udecimal.Decimal
	// A virtual meter has the quantities of any part.
	quantities map[string]*reading.Quantity
	// factors has the real meters that this one comes down to, each with its sign and
	// multiplier. A real meter has only itself, with 1.
	factors map[reading.Part]udecimal.Decimal
	// mixed says that a part names its quantity, so that the meter has only energy_import.
	mixed bool
}

func newMeter(m reading.Meter) *meter {
	multiplier := udecimal.One
	if !m.Multiplier.IsZero() {
		multiplier = exact(m.Multiplier, multiplierDigits)
	}
	if m.Tags == nil {
		m.Tags = map[string]string{}
	}
	return &meter{
		Meter:      m,
		multiplier: multiplier,
		quantities: map[string]*reading.Quantity{},
		factors:    map[reading.Part]udecimal.Decimal{},
	}
}

// digits is the most decimal places that a value may keep, if its product with the
// multiplier is to be exact.
func (m *meter) digits() uint8 { return maxDigits - m.multiplier.PrecUint() }

// resolve returns a meter with its quantities and parts. Within lists the virtual
// meters that are being resolved.
func (c *catalog) resolve(source Source, name string, within []string) (*meter, error) {
	if slices.Contains(within, name) {
		cycle := strings.Join(append(within, name), " → ")
		return nil, problem.Invalidf("the virtual meter %q is a part of itself: %s", name, cycle).
			WithHint("take it out of add or subtract")
	}
	if m := c.meters[name]; m != nil {
		return m, nil
	}
	m := newMeter(c.declared[name].At(c.moment))
	c.meters[name] = m
	if m.Virtual() {
		return m, c.resolveParts(source, m, append(within, name))
	}
	m.factors[reading.Part{Meter: name}] = udecimal.One
	if err := c.addQuantities(source, m, name); err != nil {
		return nil, err
	}
	for _, former := range c.formers[name] {
		if err := c.addQuantities(source, m, former); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// addQuantities gives a real meter those that are stored under one of its names.
func (c *catalog) addQuantities(source Source, m *meter, name string) error {
	stored, err := source.Quantities(c.site, name)
	for _, q := range stored {
		if own := m.quantities[q.Name]; own != nil && *own != *q {
			return problem.Invalidf("%q and its former name %q differ in the unit or kind of %s", m.Name, name, q.Name).
				WithHint("retire %q with until, in place of formerly", name)
		}
		m.quantities[q.Name] = q
	}
	return err
}

func (c *catalog) resolveParts(source Source, m *meter, within []string) error {
	seen := map[reading.Part]bool{}
	for i, named := range slices.Concat(m.Add, m.Subtract) {
		named.Meter = c.successors.Latest(named.Meter)
		declared, known := c.declared[named.Meter]
		if !known {
			unknown := problem.Unknown("meter", named.Meter, slices.Sorted(maps.Keys(c.declared)))
			return problem.Invalidf("a part of the virtual meter %q: %w", m.Name, unknown)
		}
		// A sum from before a renaming may have both names of one meter.
		if declared.RetiredAt(c.moment) || seen[named] {
			continue
		}
		seen[named] = true
		part, err := c.resolve(source, named.Meter, within)
		if err != nil {
			return err
		}
		if part.mixed && named.Quantity != "" && named.Quantity != energyImport {
			return problem.Invalidf("%q mixes quantities, so it has no %s for %q", part.Name, named.Quantity, m.Name).
				WithHint("name its parts instead")
		}
		scale := part.multiplier
		if i >= len(m.Add) {
			scale = scale.Neg()
		}
		for leaf, factor := range part.factors {
			leaf.Quantity = cmp.Or(leaf.Quantity, named.Quantity)
			m.factors[leaf] = m.factors[leaf].Add(factor.Mul(scale))
		}
		m.mixed = m.mixed || part.mixed || named.Quantity != ""
		maps.Copy(m.quantities, part.quantities)
	}
	if m.mixed {
		imported, _ := reading.Lookup(energyImport)
		m.quantities = map[string]*reading.Quantity{energyImport: imported}
	}
	return nil
}

// quantityOf returns the counter by which a real meter counts towards a quantity of a virtual one.
func (c *catalog) quantityOf(leaf reading.Part, whole *reading.Quantity) *reading.Quantity {
	name := cmp.Or(leaf.Quantity, whole.Name)
	if stored := c.meters[leaf.Meter].quantities[name]; stored != nil {
		return stored
	}
	return &reading.Quantity{Name: name, Unit: whole.Unit, Kind: whole.Kind}
}

// checkPartsAgree refuses to add up quantities that have only their name in common.
func (c *catalog) checkPartsAgree(m *meter, quantity *reading.Quantity) error {
	if !m.Virtual() {
		return nil
	}
	for leaf := range m.factors {
		if q := c.quantityOf(leaf, quantity); q.Unit != quantity.Unit || q.Kind != quantity.Kind {
			const text = "the parts of the virtual meter %q differ in the unit or kind of %s"
			return problem.Invalidf(text, m.Name, q.Name).WithHint("give the quantity another name on %q", leaf.Meter)
		}
	}
	return nil
}

// inService is false for a meter that was polled only before or after a period,
// and for a sum of such meters.
func (c *catalog) inService(m *meter, p period.Period) bool {
	for leaf := range m.factors {
		wasPolled := func(name string) bool { return polledIn(c.declared[name], p) }
		if wasPolled(leaf.Meter) || slices.ContainsFunc(c.formers[leaf.Meter], wasPolled) {
			return true
		}
	}
	return false
}

// polledIn is also true of a meter that has never been polled.
func polledIn(m reading.Meter, p period.Period) bool {
	begun := m.PolledFrom.IsZero() || m.PolledFrom.Before(p.End)
	ended := !m.PolledUntil.IsZero() && !m.PolledUntil.After(p.Start)
	return begun && !ended
}
