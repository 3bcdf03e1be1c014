package host

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"meterhost/engine/protocol"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// catalogOf returns a site's stored meters with what a definition says of them.
// With a time, it also notes which are polled from then on, and which no longer.
func catalogOf(def *definition, stored []reading.Meter, now time.Time) []reading.Meter {
	meters := map[string]reading.Meter{}
	for _, m := range stored {
		if !now.IsZero() && !m.PolledFrom.IsZero() && m.PolledUntil.IsZero() {
			m.PolledUntil = now
		}
		meters[m.Name] = m
	}
	polled, unset := def.polled(), &reading.Decimal{}
	for _, d := range def.devices {
		m := meters[d.Name]
		m.Site, m.Name, m.Tags, m.Add, m.Subtract = def.Name, d.Name, d.Tags, d.Add, d.Subtract
		m.Multiplier, m.Rollover, m.MaxPower = *cmp.Or(d.Multiplier, unset), *cmp.Or(d.Rollover, unset), *cmp.Or(d.MaxPower, unset)
		if m.Model = ""; d.model != nil {
			m.Model = d.model.Name
		}
		if polled[d] && !now.IsZero() {
			m.PolledFrom, m.PolledUntil = cmp.Or(m.PolledFrom, now), time.Time{}
		}
		meters[d.Name] = m
	}
	return slices.SortedFunc(maps.Values(meters), func(a, b reading.Meter) int { return cmp.Compare(a.Name, b.Name) })
}

// catalogue declares the site to the store as it is now. Nothing else writes a hosted
// site's catalog, so an older version never lands on a newer. If the disk is full or
// the clock is wrong, a chore does it later, and the polls start all the same.
func (s *site) catalogue() {
	h := s.host
	h.catalogMu.Lock()
	defer h.catalogMu.Unlock()

	h.mu.Lock()
	def := s.def
	due := s.uncatalogued && !s.removed
	tables := s.tables()
	var now time.Time
	if h.trusted {
		now = h.Clock.Now()
	}
	s.uncatalogued = due && !h.trusted
	h.mu.Unlock()
	if !due {
		return
	}

	if err := declareSite(h.opened, def, tables, now); err != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		s.uncatalogued = true
		h.report(s, "store", "", err)
	}
}

// tables returns the register tables of the meters that have been read, if the store
// has yet to be told. It needs the mutex.
func (s *site) tables() map[string]protocol.Layout {
	if !s.uncatalogued {
		return nil
	}
	tables := map[string]protocol.Layout{}
	for name, m := range s.meters {
		if m.table != nil {
			tables[name] = m.table
		}
	}
	return tables
}

func declareSite(db *store.Store, def *definition, tables map[string]protocol.Layout, now time.Time) error {
	stored, err := db.Meters(def.Name)
	if err != nil {
		return err
	}
	meters := catalogOf(def, stored, now)
	for i, m := range meters {
		if table := tables[m.Name]; table != nil {
			meters[i].Rollovers = table.Rollovers()
		}
	}
	return db.Declare(reading.Site{Name: def.Name, Timezone: def.Timezone}, meters)
}

// chooseSites returns the named site, or all if the name is empty.
func chooseSites(db view, name string) ([]reading.Site, error) {
	sites, err := db.Sites()
	if err != nil || name == "" {
		return sites, err
	}
	var names []string
	for _, site := range sites {
		if names = append(names, site.Name); site.Name == name {
			return []reading.Site{site}, nil
		}
	}
	return nil, problem.Unknown("site", name, names)
}
