package store

import (
	"cmp"
	"encoding/binary"
	"slices"

	"meterhost/store/reading"
)

// site is the series of one site, by rising id.
type site struct {
	series  []*series
	lastSeq uint64
}

// catalog is what the store keeps in memory about its series.
type catalog struct {
	series      map[meterKey]*series
	sites       map[string]*site
	lastSeries  uint32
	quantities  []quantityKey
	quantityIDs map[quantityKey]uint32
	schemas     map[string]*schema
}

func newCatalog() catalog {
	return catalog{
		series: map[meterKey]*series{}, sites: map[string]*site{},
		quantityIDs: map[quantityKey]uint32{}, schemas: map[string]*schema{},
	}
}

// seriesFor returns a meter's series, or a new one that nobody sees until it is
// published. The caller holds s.writeMu.
func (s *Store) seriesFor(key meterKey) *series {
	if known := s.series[key]; known != nil {
		return known
	}
	s.lastSeries++
	return emptySeries(key, s.lastSeries)
}

// publish gives a series the state that has been committed. New series come in
// the order of their ids. The caller holds s.mu.
func (s *Store) publish(sr *series, st state) {
	home := s.sites[sr.site]
	if home == nil {
		home = &site{}
		s.sites[sr.site] = home
	}
	if n := len(home.series); n == 0 || home.series[n-1].id < sr.id {
		s.series[sr.meterKey], home.series = sr, append(home.series, sr)
	}
	sr.state = st
	home.lastSeq = max(home.lastSeq, st.lastSeq())
	s.seq = max(s.seq, st.lastSeq())
	if st.newest != never && (s.health.Newest.IsZero() || st.newest > s.health.Newest.UnixMilli()) {
		s.health.Newest = timeOf(st.newest)
	}
}

func (s *Store) lookup(site, meter string) *series {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.series[meterKey{site, meter}]
}

// seriesOf lists the series of a site by id, or of all sites in no order.
func (s *Store) seriesOf(name string) (list []*series) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for other, home := range s.sites {
		if name == "" || other == name {
			list = append(list, home.series...)
		}
	}
	return list
}

func (s *Store) current(sr *series) state {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return sr.state
}

// stateIn returns the state of a series without the rows that are newer than a view.
func (s *Store) stateIn(t *txn, sr *series) state {
	st := s.current(sr)
	st.entries = st.entries[:countUpTo(st.entries, t.visibleSeq)]
	return st
}

func (s *Store) loadCatalog(t *txn) (map[uint32]*series, error) {
	err := t.each(quantityBucket, nil, func(key, payload []byte) (bool, error) {
		var q quantityKey
		if err := decodeJSON(quantityBucket, payload, &q); err != nil {
			return false, err
		}
		if id := s.quantityID(q); id != binary.BigEndian.Uint32(key) {
			return false, damagef("quantity %d is missing", id)
		}
		s.savedQuantities++
		return true, nil
	})
	if err != nil {
		return nil, err
	}
	byID := map[uint32]*series{}
	err = t.each(seriesBucket, nil, func(key, payload []byte) (bool, error) {
		sr, fields, err := readSeries(key, payload)
		if err != nil {
			return false, err
		}
		if slices.ContainsFunc(fields, func(f field) bool { return f.id >= uint32(len(s.quantities)) }) {
			return false, damagef("a quantity of %s is missing", sr)
		}
		sr.schema, byID[sr.id], s.lastSeries = s.schemaOf(fields), sr, sr.id
		s.publish(sr, sr.state)
		return true, nil
	})
	return byID, cmp.Or(err, checkCount(seriesBucket, len(byID), t.bucket(seriesBucket).Sequence()))
}

// Quantities lists all quantities ever stored for a meter, the oldest first.
func (s *Store) Quantities(site, meter string) ([]*reading.Quantity, error) {
	if sr := s.lookup(site, meter); sr != nil {
		return slices.Clone(s.current(sr).schema.quantities), s.checkOpen()
	}
	return nil, s.checkOpen()
}
