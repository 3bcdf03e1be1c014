package billing

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// account is one counter of one meter.
type account struct {
	catalog  *catalog
	meter    *meter
	quantity *reading.Quantity
	period   period.Period
	// owed is set if the account gets rows even when it has no readings.
	owed bool
}

// plan checks a query's names and lists its accounts by site, meter and quantity.
func (s settings) plan(source Source, now time.Time) ([]account, error) {
	catalogs, err := s.catalogs(source, now)
	if err != nil {
		return nil, err
	}
	var accounts []account
	var names []string
	selects := selector(catalogs)
	known := map[string]*reading.Quantity{}
	for _, c := range catalogs {
		p, err := s.period(c.site, now)
		if err != nil {
			return nil, err
		}
		for _, name := range slices.Sorted(maps.Keys(c.meters)) {
			names = append(names, name)
			if len(s.Meters) > 0 && !slices.ContainsFunc(s.Meters, func(pattern string) bool { return selects(pattern, name) }) {
				continue
			}
			m := c.meters[name]
			if err := c.resolve(source, m, nil); err != nil {
				return nil, err
			}
			maps.Copy(known, m.quantities)
			accounts = append(accounts, account{catalog: c, meter: m, period: p, owed: slices.Contains(s.Meters, name) || c.inService(m, p)})
		}
	}
	for _, pattern := range s.Meters {
		if !slices.ContainsFunc(names, func(name string) bool { return reading.Match([]string{pattern}, name) }) {
			return nil, problem.Unknown("meter", pattern, slices.Compact(slices.Sorted(slices.Values(names))))
		}
	}
	if err := s.checkQuantities(known); err != nil {
		return nil, err
	}
	return s.expand(accounts, known)
}

func (s settings) catalogs(source Source, now time.Time) ([]*catalog, error) {
	sites, err := source.Sites()
	if err != nil {
		return nil, err
	}
	var catalogs []*catalog
	var names []string
	for _, site := range sites {
		if names = append(names, site.Name); s.Site == "" || s.Site == site.Name {
			c, err := readCatalog(source, site)
			if err != nil {
				return nil, err
			}
			catalogs = append(catalogs, c)
		}
	}
	if catalogs == nil && s.Site != "" {
		return nil, problem.Unknown("site", s.Site, names)
	}
	if catalogs == nil { // a wrong period is still an error
		_, err = s.period(reading.Site{}, now)
	}
	slices.SortFunc(catalogs, func(a, b *catalog) int { return cmp.Compare(a.site.Name, b.site.Name) })
	return catalogs, err
}

// selector is matches, except that a meter's very name selects no other meter.
func selector(catalogs []*catalog) func(pattern, name string) bool {
	return func(pattern, name string) bool {
		return pattern == name || reading.Match([]string{pattern}, name) && !slices.ContainsFunc(catalogs, func(c *catalog) bool { return c.meters[pattern] != nil })
	}
}

// inService is false for a meter that was polled only before or after a period,
// and for a sum of such meters.
func (c *catalog) inService(m *meter, p period.Period) bool {
	if m.Virtual() {
		return slices.ContainsFunc(slices.Collect(maps.Keys(m.factors)), func(leaf string) bool { return c.inService(c.meters[leaf], p) })
	}
	return (m.PolledFrom.IsZero() || m.PolledFrom.Before(p.End)) && (m.PolledUntil.IsZero() || m.PolledUntil.After(p.Start))
}

// checkQuantities refuses a pattern that matches no counter, and adds those of
// the vocabulary to known.
func (s settings) checkQuantities(known map[string]*reading.Quantity) error {
	if len(s.Quantities) == 0 {
		return nil
	}
	for _, name := range reading.Names() {
		known[name], _ = reading.Lookup(name)
	}
	names := slices.Sorted(maps.Keys(known))
	if err := reading.CheckPatterns(s.Quantities, names); err != nil {
		return err
	}
	for i, pattern := range s.Quantities {
		if !slices.ContainsFunc(names, func(name string) bool {
			return known[name].Kind == reading.Counter && reading.Match(s.Quantities[i:i+1], name)
		}) {
			return problem.Invalidf("%s is a gauge, and only counters can be billed", pattern).
				WithHint("ask for a counter such as energy_import, or export the readings")
		}
	}
	return nil
}

// expand gives each meter an account for each of its quantities.
func (s settings) expand(meters []account, known map[string]*reading.Quantity) ([]account, error) {
	var accounts []account
	for _, a := range meters {
		for _, name := range s.quantitiesOf(a.catalog, a.meter) {
			standard, _ := reading.Lookup(name)
			a.quantity = cmp.Or(a.meter.quantities[name], known[name], standard)
			for leaf := range a.meter.factors {
				if q := a.catalog.meters[leaf].quantities[name]; q != nil && *q != *a.quantity {
					return nil, problem.Invalidf("the parts of the virtual meter %q differ in the unit or kind of %s", a.meter.Name, name).
						WithHint("give the quantity another name on %q", leaf)
				}
			}
			if a.quantity.Kind == reading.Counter {
				accounts = append(accounts, a)
			}
		}
	}
	return accounts, nil
}

// quantitiesOf lists the quantities that a meter has stored and, so that a
// failed meter is not overlooked, those that it owes.
func (s settings) quantitiesOf(c *catalog, m *meter) []string {
	patterns, owed := s.Quantities, s.Quantities
	if len(patterns) == 0 {
		patterns, owed = []string{"energy_import", "energy_export"}, []string{"energy_import"}
	}
	var names []string
	counts := false
	for name, q := range m.quantities {
		counts = counts || q.Kind == reading.Counter
		// A sum is owed its row even if a part has failed.
		if q.Kind == reading.Counter && reading.Match(patterns, name) && (c.has(m, name) || slices.Contains(owed, name)) {
			names = append(names, name)
		}
	}
	failed := !counts && (m.Virtual() || !m.PolledFrom.IsZero())
	if failed || slices.Contains(s.Meters, m.Name) {
		for _, pattern := range owed {
			if !strings.Contains(pattern, "*") {
				names = append(names, pattern)
			} else if failed && reading.Match([]string{pattern}, "energy_import") {
				names = append(names, "energy_import")
			}
		}
	}
	slices.SortFunc(names, importFirst)
	return slices.Compact(names)
}

func importFirst(a, b string) int {
	return cmp.Compare(strings.Replace(a, "_import", "_e", 1), strings.Replace(b, "_import", "_e", 1))
}

// Layout is what a writer must know of a query's rows before the first.
type Layout struct {
	// Tags are the names of the meters' tags, sorted.
	Tags       []string            `json:"tags"`
	Quantities []*reading.Quantity `json:"quantities"`
	Peak       bool                `json:"peak"`
}

// Describe checks a query as Run does, and returns the layout of its rows.
func Describe(source Source, q Query, now time.Time) (Layout, error) {
	s, err := q.settings()
	if err != nil {
		return Layout{}, err
	}
	accounts, err := s.plan(source, now)
	layout := Layout{Peak: s.Peak}
	tags := map[string]string{}
	for _, a := range accounts {
		maps.Copy(tags, a.meter.Tags)
		if !slices.ContainsFunc(layout.Quantities, func(q *reading.Quantity) bool { return *q == *a.quantity }) {
			layout.Quantities = append(layout.Quantities, a.quantity)
		}
	}
	layout.Tags = slices.Sorted(maps.Keys(tags))
	return layout, err
}
