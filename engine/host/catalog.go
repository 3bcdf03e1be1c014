package host

import (
	"cmp"
	"time"

	"meterhost/engine/data"
	"meterhost/engine/protocol"
	"meterhost/store/reading"
)

// declaration returns what the catalog is to know of a site.
func (def *definition) declaration(layouts map[string]protocol.Layout) *data.Declaration {
	declaration := &data.Declaration{Site: reading.Site{Name: def.Name, Timezone: def.Timezone}}
	polled, unset := def.polled(), &reading.Decimal{}
	for _, d := range def.devices {
		m := reading.Meter{
			Name: d.Name, Tags: d.Tags, Add: d.Add, Subtract: d.Subtract,
			Multiplier: *cmp.Or(d.Multiplier, unset), Rollover: *cmp.Or(d.Rollover, unset), MaxPower: *cmp.Or(d.MaxPower, unset),
		}
		if d.model != nil {
			m.Model = d.model.Name
		}
		if layout := layouts[d.Name]; layout != nil {
			m.Rollovers = layout.Rollovers()
		}
		declaration.Meters = append(declaration.Meters, data.DeclaredMeter{Meter: m, Polled: polled[d]})
	}
	return declaration
}

// catalogue declares the site to the store as it is now. Nothing else writes a hosted
// site's catalog, so an older version never lands on a newer. If the disk is full or
// the clock is wrong, a chore does it later, and the polls start all the same.
func (s *site) catalogue() {
	h := s.host
	err := h.data.Declare(func() (_ *data.Declaration, now time.Time) {
		h.mu.Lock()
		defer h.mu.Unlock()
		due := s.uncatalogued && !s.removed
		tables := s.tables()
		if h.trusted {
			now = h.Clock.Now()
		}
		s.uncatalogued = due && !h.trusted
		if !due {
			return nil, now
		}
		return s.def.declaration(tables), now
	})
	if err != nil {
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
