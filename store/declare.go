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
// one commit, or in none if nothing has changed. Other meters stay.
func (s *Store) Declare(site reading.Site, meters []reading.Meter) error {
	if err := reading.CheckName("site", site.Name); err != nil {
		return err
	}
	type record struct {
		bucket       bucket
		key, payload []byte
		value        any
	}
	records := []record{{bucket: siteBucket, key: []byte(site.Name), value: site}}
	for _, m := range meters {
		if m.Site = cmp.Or(m.Site, site.Name); m.Site != site.Name {
			return problem.Invalidf("the meter %q belongs to site %q, not %q", m.Name, m.Site, site.Name)
		}
		if err := reading.CheckName("meter", m.Name); err != nil {
			return err
		}
		m.PolledFrom, m.PolledUntil = m.PolledFrom.UTC(), m.PolledUntil.UTC()
		records = append(records, record{bucket: meterBucket, key: pairKey(m.Site, m.Name), value: m})
	}
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	var changed []record
	err := s.view(func(t *txn) (err error) {
		for _, r := range records {
			if r.payload, err = json.Marshal(r.value); err != nil {
				return problem.Invalidf("a meter of %q cannot be stored: %w", site.Name, err)
			}
			if stored, err := t.get(r.bucket, r.key); err != nil || !bytes.Equal(stored, r.payload) {
				changed = append(changed, r)
			}
		}
		return nil
	})
	if err != nil || len(changed) == 0 {
		return err
	}
	slices.SortStableFunc(changed, func(a, b record) int { return bytes.Compare(a.key, b.key) })
	return s.write(func(t *txn) error {
		for _, r := range changed {
			if err := t.put(r.bucket, r.key, r.payload); err != nil {
				return err
			}
		}
		return nil
	})
}

// listJSON decodes the records whose keys start with prefix.
func listJSON[T any](s *Store, b bucket, prefix []byte) (list []T, err error) {
	err = s.view(func(t *txn) error {
		return t.each(b, prefix, func(key, payload []byte) (bool, error) {
			if !bytes.HasPrefix(key, prefix) {
				return false, nil
			}
			list = append(list, *new(T))
			return true, decodeJSON(b, payload, &list[len(list)-1])
		})
	})
	return list, err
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
