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
	db, err := s.host.Store()
	if err != nil {
		return api.None{}, err
	}
	timesGiven := false
	for i := range in.Readings {
		in.Readings[i].Site = s.name()
		timesGiven = timesGiven || !in.Readings[i].Time.IsZero()
	}
	stamped, done, err := s.host.dateRecorded(in.Readings)
	if err != nil {
		return api.None{}, err
	}
	defer done()
	write := db.Append
	if !timesGiven && s.host.repeatingTimes() {
		write = s.host.appendStamped
	}
	if s.site == nil {
		return api.None{}, write(ctx, in.Readings)
	}
	s.site.checkSerials(stamped)
	err = write(ctx, in.Readings)
	s.site.noteRecorded(err)
	return api.None{}, err
}

// dateRecorded fills in and checks the times of a script's readings, and gives those that
// have just been taken the protection from a wrong clock that polled ones have. It returns
// these, and what to call once all are stored.
func (h *Host) dateRecorded(readings []reading.Reading) (stamped []reading.Reading, done func(), err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	watched := h.watch != nil // a command with no host does not watch the clock
	now := h.Clock.Now()
	if watched {
		now = h.look()
	}
	if !h.trusted {
		return nil, nil, h.clockError()
	}
	for i := range readings {
		r := &readings[i]
		if r.Time.IsZero() {
			r.Time = now
		}
		switch {
		case r.Time.After(now.Add(24 * time.Hour)):
			return nil, nil, problem.Invalidf("the reading of %s lies in the future, at %s", r.Meter, r.Time.Format(time.RFC3339))
		case watched && h.history.misdated(r.Site, r.Time):
			return nil, nil, problem.New(problem.Failed, "the reading of %s has its time from a clock that has just been set",
				r.Meter).WithHint("read the meter again")
		}
	}
	if watched {
		stamped = fresh(readings, now)
	}
	return stamped, h.beginAppend(stamped), nil
}

// repeatingTimes reports whether the clock shows a time that it has stamped before. It
// takes the mutex.
func (h *Host) repeatingTimes() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.history.doubts(h.Clock.Now())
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
