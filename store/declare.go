package store

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Declare replaces what is stored about a site and the given meters of it, in
// one commit, or in none if nothing has changed. Other meters stay, but for
// those to forget. Their readings stay in any case.
func (s *Store) Declare(site reading.Site, meters []reading.Meter, forget ...string) error {
	records, err := declarations(site, meters)
	if err != nil {
		return err
	}
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	var changed []declaration
	err = s.view(func(t *txn) (err error) {
		for _, r := range records {
			r.payload, err = json.Marshal(r.value)
			if err != nil {
				return problem.Invalidf("a meter of %q cannot be stored: %w", site.Name, err)
			}
			stored, err := t.get(r.bucket, r.key)
			if err != nil || !bytes.Equal(stored, r.payload) { // a damaged record is replaced too
				changed = append(changed, r)
			}
		}
		return nil
	})
	if err != nil || len(changed)+len(forget) == 0 {
		return err
	}
	// bbolt inserts many keys fastest in their order.
	slices.SortStableFunc(changed, func(a, b declaration) int { return bytes.Compare(a.key, b.key) })
	return s.write(func(t *txn) error {
		for _, name := range forget {
			if err := t.delete(meterBucket, pairKey(site.Name, name)); err != nil {
				return err
			}
		}
		for _, r := range changed {
			if err := t.put(r.bucket, r.key, r.payload); err != nil {
				return err
			}
		}
		return nil
	})
}

// declaration is the record of a site or a meter. Its payload is the value as JSON.
type declaration struct {
	bucket  bucket
	key     []byte
	value   any
	payload []byte
}

// declarations checks a site and its meters, and returns their records without payloads.
func declarations(site reading.Site, meters []reading.Meter) ([]declaration, error) {
	if err := reading.CheckName("site", site.Name); err != nil {
		return nil, err
	}
	records := []declaration{{bucket: siteBucket, key: []byte(site.Name), value: site}}
	for _, m := range meters {
		m.Site = cmp.Or(m.Site, site.Name)
		if m.Site != site.Name {
			return nil, problem.Invalidf("the meter %q belongs to site %q, not %q", m.Name, m.Site, site.Name)
		}
		if err := reading.CheckName("meter", m.Name); err != nil {
			return nil, err
		}
		m.PolledFrom = m.PolledFrom.UTC()
		m.PolledUntil = m.PolledUntil.UTC()
		records = append(records, declaration{bucket: meterBucket, key: pairKey(m.Site, m.Name), value: m})
	}
	return records, nil
}

// Sites lists the sites that were declared or have readings, by name.
func (s *Store) Sites() ([]reading.Site, error) {
	sites, err := listJSON[reading.Site](s, siteBucket, nil)
	if err != nil {
		return nil, err
	}
	s.mu.RLock()
	for name := range s.sites {
		sites = append(sites, reading.Site{Name: name})
	}
	s.mu.RUnlock()
	// A declared site comes first, and so is the one that stays.
	slices.SortStableFunc(sites, func(a, b reading.Site) int { return cmp.Compare(a.Name, b.Name) })
	return slices.CompactFunc(sites, func(a, b reading.Site) bool { return a.Name == b.Name }), nil
}

// Meters lists the meters that were declared or have readings, by site and name.
// An empty site means all.
func (s *Store) Meters(site string) ([]reading.Meter, error) {
	var prefix []byte
	if site != "" {
		prefix = pairKey(site, "")
	}
	meters, err := listJSON[reading.Meter](s, meterBucket, prefix)
	if err != nil {
		return nil, err
	}
	compare := func(m reading.Meter, key meterKey) int { return meterKey{m.Site, m.Name}.compare(key) }
	declared := meters
	for _, sr := range s.seriesOf(site) {
		if _, found := slices.BinarySearchFunc(declared, sr.meterKey, compare); !found {
			meters = append(meters, reading.Meter{Site: sr.site, Name: sr.meter})
		}
	}
	slices.SortFunc(meters, func(a, b reading.Meter) int { return compare(a, meterKey{b.Site, b.Name}) })
	return meters, nil
}
