package store

import (
	"slices"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// maxHeld bounds the values that wait in memory, at about 12 MB. A reading
// counts for heldOverhead values more than it has.
const (
	maxHeld      = 500_000
	heldOverhead = 4

	maxHeldBatches = 50
	heldBatchSize  = maxHeld / maxHeldBatches
)

// heldBatch is as many held readings as one commit takes.
type heldBatch struct {
	readings []reading.Reading
	size     int
}

// hold keeps copies of readings that could not be written, and drops the oldest
// beyond the bound. The caller holds s.writeMu.
func (s *Store) hold(readings []reading.Reading) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range readings {
		if len(s.held) == 0 || s.held[len(s.held)-1].size >= heldBatchSize {
			s.startHeldBatch()
		}
		r.Values = slices.Clone(r.Values)
		last := &s.held[len(s.held)-1]
		last.readings = append(last.readings, r)
		last.size += len(r.Values) + heldOverhead
		s.health.Held++
	}
}

// startHeldBatch adds an empty batch, at the cost of the oldest if there is no room.
func (s *Store) startHeldBatch() {
	if len(s.held) == maxHeldBatches {
		lost := int64(len(s.held[0].readings))
		s.health.Held -= lost
		s.health.Dropped += lost
		s.held = slices.Delete(s.held, 0, 1)
	}
	s.held = append(s.held, heldBatch{})
}

func (s *Store) heldError(cause error) error {
	p := problem.From(cause)
	err := problem.New(p.Code, "%s; readings are held in memory until they can be written", p.Message)
	if s.health.Dropped > 0 && len(s.held) > 1 {
		err.Message += ", and the oldest are dropped"
	}
	err.Hint = p.Hint
	return err
}

func (s *Store) lostAtClose(cause error) error {
	return problem.New(problem.Storage, "%d readings that were held in memory are lost (%w)", s.health.Held, cause)
}

// writeHeld commits the held readings, oldest first. The caller holds s.writeMu.
func (s *Store) writeHeld() error {
	for len(s.held) > 0 {
		r := &appendRequest{readings: s.held[0].readings}
		if err := s.commit([]*appendRequest{r}); err != nil {
			return err
		}
		if err := s.noteError(r.refused.err("the other held readings are stored")); err != nil {
			s.options.Log.Warn("held readings were refused", "error", err)
		}
		s.releaseOldestHeld()
		if len(s.held) == 0 {
			s.options.Log.Info("the readings that were held in memory are stored")
		}
	}
	return nil
}

// releaseOldestHeld forgets a batch that has been stored. The caller holds s.writeMu.
func (s *Store) releaseOldestHeld() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health.Held -= int64(len(s.held[0].readings))
	s.held = slices.Delete(s.held, 0, 1)
}

func (s *Store) flushHeld() error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	return s.writeHeld()
}
