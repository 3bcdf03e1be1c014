package host

import (
	"context"
	"time"

	"meterhost/engine/api"
	"meterhost/store/reading"
)

func (s *Session) record(ctx context.Context, in api.Recording) (api.None, error) {
	db, err := s.store(true)
	if err != nil {
		return api.None{}, err
	}
	now := s.host.Clock.Now()
	s.host.mu.Lock()
	if !s.host.trusted {
		err = s.host.clockError()
	}
	s.host.mu.Unlock()
	if err != nil {
		return api.None{}, err
	}
	for i := range in.Readings {
		r := &in.Readings[i]
		if r.Site = s.name(); r.Time.IsZero() {
			r.Time = now
		}
		if r.Time.After(now.Add(24 * time.Hour)) {
			return api.None{}, invalid("the reading of %s lies in the future, at %s", r.Meter, r.Time.Format(time.RFC3339))
		}
	}
	return api.None{}, db.Append(ctx, in.Readings)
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
