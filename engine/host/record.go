package host

import (
	"context"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/schedule"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (s *Session) record(ctx context.Context, in api.Recording) (api.None, error) {
	h := s.host
	db, err := s.store(true)
	if err != nil {
		return api.None{}, err
	}
	now := h.Clock.Now()
	h.mu.Lock()
	if !h.trusted {
		err = h.clockError()
	}
	h.mu.Unlock()
	if err != nil {
		return api.None{}, err
	}
	for i := range in.Readings {
		r := &in.Readings[i]
		r.Site = s.name()
		if r.Time.IsZero() {
			r.Time = now
		}
		if r.Time.After(now.Add(24 * time.Hour)) {
			return api.None{}, invalid("the reading of %s lies in the future, at %s", r.Meter, r.Time.Format(time.RFC3339))
		}
	}
	if s.site == nil {
		return api.None{}, db.Append(ctx, in.Readings)
	}
	s.site.checkSerials(fresh(in.Readings, now))
	err = db.Append(ctx, in.Readings)
	s.site.noteRecorded(err)
	return api.None{}, err
}

// fresh returns the readings that have just been taken, unlike those from a log or a file.
func fresh(readings []reading.Reading, now time.Time) []reading.Reading {
	return slices.DeleteFunc(slices.Clone(readings), func(r reading.Reading) bool {
		return now.Sub(r.Time).Abs() > schedule.Slack
	})
}

// noteRecorded takes the outcome of a script's record, whether or not the script
// catches an error. It takes the mutex.
func (s *site) noteRecorded(err error) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	for _, j := range s.jobs {
		j.records = j.records || j.Running
	}
	if problem.CodeOf(err) != problem.Cancelled {
		s.noteStored(err)
	}
}

func (s *Session) latest(_ context.Context, meter string) (*reading.Reading, error) {
	if !s.host.hasStore() {
		return nil, nil
	}
	db, err := s.store(false)
	if err != nil {
		return nil, err
	}
	r, found, err := db.Latest(s.name(), meter)
	if !found {
		return nil, err
	}
	return &r, err
}
