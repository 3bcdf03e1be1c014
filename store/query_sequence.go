package store

import (
	"context"
	"time"

	"meterhost/store/problem"
)

// Sequence returns the place that storing has come to. Each reading that is stored later
// has a higher one. It is complete unless readings wait in memory for the disk.
func (s *Store) Sequence() (place uint64, complete bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.seq, s.health.Held == 0
}

// Stored selects a site's readings by their times and by when they were stored.
type Stored struct {
	Site string
	// From and To are a half-open range.
	From, To time.Time
	// After and Through are results of Sequence.
	After, Through uint64
}

// Times returns the times of some readings in Unix milliseconds, in order, by meter. It
// fails with problem.Limit if there are more than limit.
func (s *Store) Times(ctx context.Context, q Stored, limit int) (map[string][]int64, error) {
	r := s.borrowReader()
	defer s.readers.Put(r)
	times := map[string][]int64{}
	count := 0
	to := ceilMillis(q.To, never)
	for _, sr := range s.selectSeries(Query{Site: q.Site}) {
		for from := ceilMillis(q.From, never); from < to; {
			if err := cancelled(ctx); err != nil {
				return nil, err
			}
			rows, next, err := s.read(r, sr, noNumbers, from, to, journalStep)
			if err != nil {
				return nil, err
			}
			for _, row := range rows {
				if q.After < row.Seq && row.Seq <= q.Through {
					times[sr.meter] = append(times[sr.meter], row.Time)
					count++
				}
			}
			if count > limit {
				return nil, problem.New(problem.Limit, "more than %d readings of %s are asked for", limit, q.Site)
			}
			from = next
		}
	}
	return times, s.checkOpen()
}
