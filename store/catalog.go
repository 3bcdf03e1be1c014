package store

import (
	"encoding/binary"
	"slices"

	"meterhost/store/reading"
)

// catalog is what the store keeps in memory about its series.
type catalog struct {
	series map[meterKey]*series
	sites  map[string]*siteSeries
	// lastSeries is the last id that was given to a series.
	lastSeries uint32
	// quantities has each quantity at the index that is its id.
	quantities  []quantityKey
	quantityIDs map[quantityKey]uint32
	// schemas has each schema under the stored form of its fields.
	schemas map[string]*schema
}

// siteSeries is the series of one site, by rising id.
type siteSeries struct {
	series []*series
	// lastSeq is the highest sequence number of their rows.
	lastSeq uint64
}

func newCatalog() catalog {
	return catalog{
		series:      map[meterKey]*series{},
		sites:       map[string]*siteSeries{},
		quantityIDs: map[quantityKey]uint32{},
		schemas:     map[string]*schema{},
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
	site := s.sites[sr.site]
	if site == nil {
		site = &siteSeries{}
		s.sites[sr.site] = site
	}
	isNew := len(site.series) == 0 || site.series[len(site.series)-1].id < sr.id
	if isNew {
		s.series[sr.meterKey] = sr
		site.series = append(site.series, sr)
	}
	sr.state = st
	site.lastSeq = max(site.lastSeq, st.lastSeq())
	s.seq = max(s.seq, st.lastSeq())
	if st.newest == never {
		return
	}
	if s.health.Newest.IsZero() || st.newest > s.health.Newest.UnixMilli() {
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
	for other, site := range s.sites {
		if name == "" || other == name {
			list = append(list, site.series...)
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

// loadCatalog reads the quantities and the series, and returns the series by id.
func (s *Store) loadCatalog(t *txn) (map[uint32]*series, error) {
	if err := s.loadQuantities(t); err != nil {
		return nil, err
	}
	byID := map[uint32]*series{}
	isUnknown := func(f field) bool { return f.id >= uint32(len(s.quantities)) }
	err := t.each(seriesBucket, nil, func(key, payload []byte) (bool, error) {
		sr, fields, err := readSeries(key, payload)
		if err != nil {
			return false, err
		}
		if slices.ContainsFunc(fields, isUnknown) {
			return false, damagef("a quantity of %s is missing", sr)
		}
		sr.schema = s.schemaOf(fields)
		byID[sr.id] = sr
		s.lastSeries = sr.id
		s.publish(sr, sr.state)
		return true, nil
	})
	if err != nil {
		return nil, err
	}
	return byID, checkCount(seriesBucket, len(byID), t.bucket(seriesBucket).Sequence())
}

func (s *Store) loadQuantities(t *txn) error {
	return t.each(quantityBucket, nil, func(key, payload []byte) (bool, error) {
		var q quantityKey
		if err := decodeJSON(quantityBucket, payload, &q); err != nil {
			return false, err
		}
		id := s.quantityID(q)
		if id != binary.BigEndian.Uint32(key) {
			return false, damagef("quantity %d is missing", id)
		}
		s.savedQuantities++
		return true, nil
	})
}

// Quantities lists all quantities ever stored for a meter, the oldest first.
func (s *Store) Quantities(site, meter string) ([]*reading.Quantity, error) {
	if sr := s.lookup(site, meter); sr != nil {
		return slices.Clone(s.current(sr).schema.quantities), s.checkOpen()
	}
	return nil, s.checkOpen()
}
