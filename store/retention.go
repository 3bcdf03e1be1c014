package store

import (
	"context"
	"slices"
	"time"

	"meterhost/store/problem"
)

// Retention says when the gauges of a site are thinned and dropped. A zero
// duration turns its step off.
//
// Counters, demand registers and the tariff are always kept, and so is the peak
// of the total power: in each ThinTo when thinning, in each day when dropping.
//
// Ages count whole days in UTC, and only days on which the site has readings. A
// clock that jumps years ahead thus ages the history by one day.
type Retention struct {
	// After ThinAfter, only the first value in each ThinTo is kept. ThinTo is 15
	// minutes if zero, and a day at most.
	ThinAfter, ThinTo time.Duration
	DropGaugesAfter   time.Duration
}

type policy struct {
	Retention
	// appliedOn is the start of the day on which the policy was last applied.
	appliedOn int64
}

// SetRetention has Maintain apply r to a site, until the store is closed.
func (s *Store) SetRetention(site string, r Retention) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.ThinAfter <= 0 && r.DropGaugesAfter <= 0 {
		delete(s.retention, site)
	} else {
		s.retention[site] = &policy{Retention: r, appliedOn: never}
	}
}

// applyRetention applies each policy once a day. The caller holds s.blocksMu.
func (s *Store) applyRetention(ctx context.Context) (err error) {
	today := startOfDay(s.options.Now().UnixMilli())
	due := map[string]*policy{}
	s.mu.RLock()
	for site, p := range s.retention {
		if p.appliedOn != today && s.sites[site] != nil {
			due[site] = p
		}
	}
	s.mu.RUnlock()
	for site, p := range due {
		siteErr := s.retain(ctx, s.seriesOf(site), p.Retention, today)
		if siteErr == nil || problem.CodeOf(siteErr) == problem.Damaged {
			p.appliedOn = today // trying again within the day would meet the same damage
		}
		if err == nil {
			err = siteErr
		}
	}
	return err
}

// retain applies a policy to the series of one site. Damage to one does not stop the others.
func (s *Store) retain(ctx context.Context, all []*series, r Retention, today int64) error {
	const defaultSlot = 15 * time.Minute
	if r.ThinTo < time.Millisecond {
		r.ThinTo = defaultSlot
	}
	thinBefore, err := s.cutoff(all, today, r.ThinAfter)
	if err != nil {
		return err
	}
	dropBefore, err := s.cutoff(all, today, r.DropGaugesAfter)
	if err != nil {
		return err
	}
	if s.journalHasRowsBefore(all, max(thinBefore, dropBefore)) { // only blocks are thinned
		if err := s.compact(ctx, s.lastSeq()); err != nil {
			return err
		}
	}
	th := &thinner{
		blockWriter: &blockWriter{Store: s},
		thinBefore:  thinBefore,
		dropBefore:  dropBefore,
		slot:        r.ThinTo.Milliseconds(),
	}
	var damaged error
	for _, sr := range all {
		err := th.thinSeries(ctx, sr)
		if problem.CodeOf(err) == problem.Damaged {
			damaged = err
		} else if err != nil {
			return err
		}
	}
	if err := th.flush(); err != nil {
		return err
	}
	return damaged
}

func (s *Store) journalHasRowsBefore(all []*series, time int64) bool {
	isOld := func(e journalEntry) bool { return e.time < time }
	for _, sr := range all {
		if slices.ContainsFunc(s.current(sr).entries, isOld) {
			return true
		}
	}
	return false
}

// cutoff goes back from today over as many days with readings as age has days.
// It returns never if there are fewer.
func (s *Store) cutoff(all []*series, today int64, age time.Duration) (int64, error) {
	if age <= 0 {
		return never, nil
	}
	r := s.borrowReader()
	defer s.readers.Put(r)
	// last remembers each series' last time before some later day.
	last := slices.Repeat([]int64{today}, len(all))
	at := today
	for left := age; left > 0; left -= 24 * time.Hour {
		latest := int64(never)
		for i, sr := range all {
			if last[i] >= at {
				before, err := s.timeBefore(r, sr, at)
				if err != nil {
					return never, err
				}
				last[i] = before
			}
			latest = max(latest, last[i])
			if latest >= at-day { // no series can have a later day than the one before
				break
			}
		}
		if latest == never {
			return never, nil
		}
		at = startOfDay(latest)
	}
	return at, nil
}
