package data

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"meterhost/store"
	"meterhost/store/reading"
)

// The catalog is what the store remembers of sites and meters, so that bills need no
// script. Only this file writes it.

// Declaration is what a script says of its site.
type Declaration struct {
	Site   reading.Site
	Meters []DeclaredMeter
}

// DeclaredMeter is what a script says of a meter. The times of polling are left to the
// catalog, and so are the Rollovers while they are nil.
type DeclaredMeter struct {
	reading.Meter
	Polled bool
}

// over returns a site's stored meters with what the declaration says of them. With a
// time, it also notes which are polled from then on, and which no longer.
func (d *Declaration) over(stored []reading.Meter, now time.Time) []reading.Meter {
	dated := !now.IsZero()
	meters := map[string]reading.Meter{}
	// A name that the script uses is no longer a former name of a meter that it has dropped.
	used := map[string]bool{}
	for _, declared := range d.Meters {
		used[declared.Name] = true
		for _, former := range declared.Formerly {
			used[former] = true
		}
	}
	for _, m := range stored {
		m.Formerly = slices.DeleteFunc(slices.Clone(m.Formerly), func(name string) bool { return used[name] })
		stillPolled := !m.PolledFrom.IsZero() && m.PolledUntil.IsZero()
		if dated && stillPolled {
			m.PolledUntil = now // unless the declaration goes on polling it
		}
		meters[m.Name] = m
	}
	for _, declared := range d.Meters {
		old := meters[declared.Name]
		m := declared.Meter
		m.Site = d.Site.Name
		m.PolledFrom = old.PolledFrom
		m.PolledUntil = old.PolledUntil
		if m.Rollovers == nil {
			m.Rollovers = old.Rollovers
		}
		if dated && declared.Polled {
			m.PolledFrom = cmp.Or(old.PolledFrom, now)
			m.PolledUntil = time.Time{}
		}
		meters[m.Name] = m
	}
	return slices.SortedFunc(maps.Values(meters), func(a, b reading.Meter) int { return cmp.Compare(a.Name, b.Name) })
}

// Declare brings the catalog in line with a hosted script, in one commit.
//
// It calls current once no other writer can come between, so an older version of a script
// never lands on a newer. Current returns nil if there is nothing to write, and the zero
// time while the clock is wrong.
func (f *Folder) Declare(current func() (*Declaration, time.Time)) error {
	return f.editCatalog(func(db *store.Store) error {
		declaration, now := current()
		if declaration == nil {
			return nil
		}
		f.scripted[declaration.Site.Name] = true
		stored, err := db.Meters(declaration.Site.Name)
		if err != nil {
			return err
		}
		kept, dropped := declaration.withoutDroppedSums(stored)
		return db.Declare(declaration.Site, declaration.over(kept, now), dropped...)
	})
}

// withoutDroppedSums takes out the virtual meters that are no longer declared. They have no
// readings, and would otherwise be on every bill for ever.
func (d *Declaration) withoutDroppedSums(stored []reading.Meter) (kept []reading.Meter, dropped []string) {
	declared := map[string]bool{}
	for _, m := range d.Meters {
		declared[m.Name] = true
	}
	for _, m := range stored {
		if m.Virtual() && !declared[m.Name] {
			dropped = append(dropped, m.Name)
		} else {
			kept = append(kept, m)
		}
	}
	return kept, dropped
}

// declareImported stores the zones of the sites that were new when an import began. A
// script that has been loaded since then has the say over its own.
func (f *Folder) declareImported(sites []reading.Site) error {
	return f.editCatalog(func(db *store.Store) error {
		for _, site := range sites {
			if f.scripted[site.Name] {
				continue
			}
			if err := db.Declare(site, nil); err != nil {
				return err
			}
		}
		return nil
	})
}

// editCatalog lends the store to one writer of the catalog at a time.
func (f *Folder) editCatalog(edit func(*store.Store) error) error {
	db, err := f.Writable()
	if err != nil {
		return err
	}
	f.catalogMu.Lock()
	defer f.catalogMu.Unlock()
	return edit(db)
}
