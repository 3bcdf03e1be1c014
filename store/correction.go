package store

import (
	"bytes"
	"encoding/json"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

type storedCorrection struct {
	reading.Correction
	Withdrawn time.Time `json:"withdrawn,omitzero"`
}

// Correct records a correction, and returns it with its ID. If an equal one is
// in force, it returns that, so a script may state it on every start.
func (s *Store) Correct(c reading.Correction) (reading.Correction, error) {
	if err := checkCorrection(c); err != nil {
		return reading.Correction{}, err
	}
	c.From, c.To = c.From.UTC(), c.To.UTC()
	offered, err := statement(c)
	if err != nil {
		return reading.Correction{}, problem.Invalidf("the correction cannot be stored: %w", err)
	}
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	all, err := listJSON[storedCorrection](s, correctionBucket, nil)
	if err != nil {
		return reading.Correction{}, err
	}
	c.ID = 1
	c.Recorded = timeOf(s.options.Now().UnixMilli())
	for _, other := range all {
		stated, _ := statement(other.Correction) // it has just been read from JSON
		if other.Withdrawn.IsZero() && bytes.Equal(stated, offered) {
			return other.Correction, nil
		}
		c.ID = other.ID + 1
	}
	if err := s.write(func(t *txn) error { return t.putJSON(correctionBucket, numberKey(c.ID), c) }); err != nil {
		return reading.Correction{}, err
	}
	return c, nil
}

// statement is a correction without what the store adds.
func statement(c reading.Correction) ([]byte, error) {
	c.ID = 0
	c.Recorded = time.Time{}
	return json.Marshal(c)
}

func checkCorrection(c reading.Correction) error {
	switch {
	case c.Kind != reading.Exclusion && c.Kind != reading.Exchange:
		kinds := []string{string(reading.Exclusion), string(reading.Exchange)}
		return problem.Unknown("kind of correction", string(c.Kind), kinds)
	case c.From.IsZero():
		return problem.Invalidf("the %s has no time", c.Kind)
	case c.Kind == reading.Exclusion && !c.To.IsZero() && !c.To.After(c.From):
		return problem.Invalidf("the exclusion does not end after its start")
	case c.Kind == reading.Exclusion && c.Meter == "": // it holds for the whole site
		return reading.CheckName("site", c.Site)
	}
	return meterKey{c.Site, c.Meter}.check()
}

// Corrections lists the corrections in force, as they were recorded. An empty
// site means all.
func (s *Store) Corrections(site string) ([]reading.Correction, error) {
	all, err := listJSON[storedCorrection](s, correctionBucket, nil)
	if err != nil {
		return nil, err
	}
	var list []reading.Correction
	for _, c := range all {
		if c.Withdrawn.IsZero() && (site == "" || c.Site == site) {
			list = append(list, c.Correction)
		}
	}
	return list, nil
}

// Withdraw ends a correction. It stays on disk with the time of its withdrawal.
func (s *Store) Withdraw(id uint64) error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	found, err := listJSON[storedCorrection](s, correctionBucket, numberKey(id))
	switch {
	case err != nil:
		return err
	case len(found) == 0:
		return problem.Invalidf("there is no correction %d", id).WithHint("list the corrections to see their numbers")
	case !found[0].Withdrawn.IsZero():
		return nil
	}
	found[0].Withdrawn = timeOf(s.options.Now().UnixMilli())
	return s.write(func(t *txn) error { return t.putJSON(correctionBucket, numberKey(id), found[0]) })
}
