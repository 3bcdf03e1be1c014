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
	"meterhost/store/selection"
)

// account is one counter of one meter, for a time in which its terms hold.
type account struct {
	catalog  *catalog
	meter    *meter
	quantity *reading.Quantity
	period   period.Period
	// required is set if the account gets rows even when it has no readings.
	required bool
	// named says that the query names the meter.
	named bool
}

// plan checks a query's names and lists its accounts by site, meter and quantity.
func (s settings) plan(source Source, now time.Time) ([]account, error) {
	sites, err := s.sites(source, now)
	if err != nil {
		return nil, err
	}
	var meters []account // as yet without a quantity
	known := map[string]*reading.Quantity{}
	for _, site := range sites {
		t, err := readTerms(source, site)
		if err != nil {
			return nil, err
		}
		names, named := t.billed(site.Meters, s.Meters)
		for _, name := range names {
			for _, p := range t.stretches(name, site.Period) {
				c := t.at(p.Start)
				m, err := c.resolve(source, name, nil)
				if err != nil {
					return nil, err
				}
				if len(m.factors) == 0 {
					continue // all of its parts are retired
				}
				maps.Copy(known, m.quantities)
				a := account{catalog: c, meter: m, period: p, named: named[name]}
				a.required = a.named || c.inService(m, p)
				meters = append(meters, a)
			}
		}
	}
	if len(s.Quantities) > 0 {
		for _, name := range reading.Names() {
			known[name], _ = reading.Lookup(name)
		}
		if err := checkCounters(s.Quantities, known); err != nil {
			return nil, err
		}
	}
	return s.expand(meters, known)
}

// sites returns the selected sites by name.
func (s settings) sites(source Source, now time.Time) ([]selection.Site, error) {
	sites, err := selectionRules.Resolve(source, s.Selection, now)
	if err != nil {
		return nil, err
	}
	if len(sites) == 0 {
		// A wrong period is an error even in an empty store.
		nowhere, err := selectionRules.ResolveTimes(reading.Site{}, s.Selection, now)
		if err != nil {
			return nil, err
		}
		return nil, s.checkIntervals(nowhere.Period)
	}
	slices.SortFunc(sites, func(a, b selection.Site) int { return cmp.Compare(a.Name, b.Name) })
	for _, site := range sites {
		if err := s.checkIntervals(site.Period); err != nil {
			return nil, err
		}
	}
	return sites, nil
}

// checkCounters refuses a pattern that matches no counter.
func checkCounters(patterns []string, known map[string]*reading.Quantity) error {
	names := slices.Sorted(maps.Keys(known))
	if err := selectionRules.CheckQuantities(patterns, names); err != nil {
		return err
	}
	for i, pattern := range patterns {
		matchesCounter := slices.ContainsFunc(names, func(name string) bool {
			return known[name].Kind == reading.Counter && reading.Match(patterns[i:i+1], name)
		})
		if !matchesCounter {
			return problem.Invalidf("%s is a gauge, and only counters can be billed", pattern).
				WithHint("ask for a counter such as energy_import, or export the readings")
		}
	}
	return nil
}

// expand gives each meter an account for each of its counters.
func (s settings) expand(meters []account, known map[string]*reading.Quantity) ([]account, error) {
	var accounts []account
	for _, a := range meters {
		for _, name := range s.quantitiesOf(a) {
			standard, _ := reading.Lookup(name)
			a.quantity = cmp.Or(a.meter.quantities[name], known[name], standard)
			if err := a.catalog.checkPartsAgree(a.meter, a.quantity); err != nil {
				return nil, err
			}
			if a.quantity.Kind == reading.Counter {
				accounts = append(accounts, a)
			}
		}
	}
	// So far a meter's stretches come before its quantities.
	for first, end := 0, 0; first < len(accounts); first = end {
		for end < len(accounts) && accounts[end].isOfSameMeter(accounts[first]) {
			end++
		}
		if accounts[first].meter != accounts[end-1].meter {
			byQuantity := func(a, b account) int { return importFirst(a.quantity.Name, b.quantity.Name) }
			slices.SortStableFunc(accounts[first:end], byQuantity)
		}
	}
	return accounts, nil
}

func (a account) isOfSameMeter(b account) bool {
	return a.meter.Site == b.meter.Site && a.meter.Name == b.meter.Name
}

// quantitiesOf lists the selected counters that a meter has. So that a meter without
// readings is not overlooked, it also lists those that it should have had.
func (s settings) quantitiesOf(a account) []string {
	c, m := a.catalog, a.meter
	if m.mixed {
		if !reading.Match(s.Quantities, energyImport) {
			return nil
		}
		return []string{energyImport}
	}
	counters := m.counters()
	failed := len(counters) == 0 && (m.Virtual() || !m.PolledFrom.IsZero())
	var names []string
	if len(s.Quantities) == 0 {
		names = c.mainCounters(m)
		if failed || a.named && len(names) == 0 {
			names = append(names, energyImport)
		}
	}
	for i, pattern := range s.Quantities {
		matches := func(name string) bool { return reading.Match(s.Quantities[i:i+1], name) }
		switch {
		case !strings.Contains(pattern, "*"):
			// A virtual meter gets such a row even if one of its parts has failed.
			if failed || a.named || c.anyPartHas(m, pattern) {
				names = append(names, pattern)
			}
		case failed && matches(energyImport):
			names = append(names, energyImport)
		default:
			// A pattern takes what is stored, and so never both the tariffs and their sum.
			for _, name := range counters {
				if matches(name) && c.allPartsStore(m, name) {
					names = append(names, name)
				}
			}
		}
	}
	slices.SortFunc(names, importFirst)
	return slices.Compact(names)
}

// importFirst orders names by the alphabet, except that _import comes before _export.
func importFirst(a, b string) int {
	key := func(name string) string { return strings.Replace(name, "_import", "_e", 1) }
	return cmp.Compare(key(a), key(b))
}
