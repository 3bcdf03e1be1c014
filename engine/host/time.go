package host

import (
	"cmp"
	"context"
	"slices"
	"time"

	"meterhost/engine/schedule"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	hostSpace = "host"
	clockKey  = "clock"
	// markEvery is how often the host notes the time that it has seen pass.
	markEvery = time.Hour
	// limboValues bounds the readings that wait for the clock, at 24 bytes a value.
	limboValues = 500_000
)

// limbo has readings that were taken while the clock was known to be wrong. Once it
// is set, they get their true times from the time elapsed since.
type limbo struct {
	readings []reading.Reading
	elapsed  []time.Duration
	values   int
	dropped  int
}

// watchClock starts to watch the clock, from the latest time that an earlier run
// has seen. Imported readings may lie in the future, so they count only near that.
func (h *Host) watchClock() error {
	var floor time.Time
	if !h.TrustClock && !h.Simulate {
		text, _, err := h.opened.Get(hostSpace, clockKey)
		if err != nil && problem.CodeOf(err) != problem.Damaged {
			return err
		}
		_ = floor.UnmarshalText(text) // without a mark it stays zero
		newest := h.opened.Health().Newest
		if newest.After(floor) && newest.Before(floor.Add(2*markEvery)) {
			floor = newest
		}
		if floor.Before(schedule.Earliest) {
			floor = schedule.Earliest
		}
	}
	h.watch = schedule.NewWatch(h.Clock, floor)
	h.trusted = h.watch.Look().Trusted
	return nil
}

func (h *Host) markClock(db *store.Store) {
	if err := db.Put(hostSpace, clockKey, []byte(h.Clock.Now().UTC().Format(time.RFC3339))); err != nil {
		h.Log.Warn("cannot note the time in the store", "error", err)
	}
}

func (h *Host) clockError() error {
	return problem.New(problem.Failed, "the clock is behind %s, which has passed, so no reading is stored and no job runs", h.watch.Floor().UTC().Format(time.RFC3339)).
		WithHint("set the clock; if it is right, start once with --trust-clock")
}

// clockTrouble says why the clock needs attention, or is nil. It needs the mutex.
func (h *Host) clockTrouble() error {
	if !h.trusted {
		return h.clockError()
	}
	return nil
}

// look reads the clock and deals with a step. It needs the mutex.
func (h *Host) look() time.Time {
	sight := h.watch.Look()
	if sight.Step != 0 {
		h.Log.Warn("the clock was set", "by", sight.Step.Round(time.Second))
	}
	if !sight.Trusted {
		h.report(nil, "clock", "", h.clockError())
	}
	regained := sight.Trusted && !h.trusted
	h.trusted = sight.Trusted
	if regained || sight.Step != 0 {
		for _, s := range h.sites {
			s.stepped(sight, regained)
		}
	}
	if regained {
		h.leaveLimbo(sight)
	}
	return sight.Now
}

// stepped adjusts a site's schedules, and keeps readings with wrong times out of
// its bills.
func (s *site) stepped(sight schedule.Sight, regained bool) {
	h := s.host
	if s.def == nil {
		return
	}
	for _, p := range s.polls {
		if sight.Step < 0 || regained {
			p.Next = p.runs.cron.Next(sight.Now, p.zone)
		}
	}
	for _, j := range s.jobs {
		// A job with an hour does not run twice because the clock went back a little.
		if regained || sight.Step < -schedule.Slack && (j.runs.cron.Steady() || sight.Step < -24*time.Hour) {
			j.Next = j.runs.cron.Next(sight.Now, j.zone)
		}
		if j.unproven && sight.Step.Abs() > schedule.Slack {
			j.mark, j.unsaved = j.mark.Add(sight.Step), true
		} else if j.CatchUp && sight.Step > reach && !regained && !j.mark.IsZero() { // no outage explains such a leap
			s.missed(j, j.runs.cron.Count(j.runs.cron.Next(j.mark, j.zone), sight.Now, j.zone))
			j.mark, j.unsaved = sight.Now, true
		}
	}
	if sight.WrongFrom.IsZero() || !sight.WrongTo.After(sight.WrongFrom) || len(s.polls) == 0 {
		return
	}
	c := reading.Correction{
		Kind: reading.Exclusion, Site: s.def.Name, From: sight.WrongFrom, To: sight.WrongTo,
		Reason: "the clock was wrong by " + (-sight.Step).Round(time.Second).String(),
	}
	h.work.Go(func() {
		c, err := h.opened.Correct(c)
		h.mu.Lock()
		defer h.mu.Unlock()
		h.report(s, "clock", "", cmp.Or(err, error(problem.New(problem.Failed, "%s, so its readings from %s to %s are kept out of bills",
			c.Reason, c.From.Format(time.RFC3339), c.To.Format(time.RFC3339)).WithHint("if it was right, run `meterhost correct withdraw %d`", c.ID))))
	})
}

// keep stores readings, or holds them while the clock is wrong.
func (h *Host) keep(readings []reading.Reading) error {
	h.mu.Lock()
	if h.hosting {
		h.look() // a step since the last tick must not reach the store unnoticed
	}
	trusted, floor := h.trusted, h.watch.Floor().Add(-schedule.Slack)
	now, elapsed := h.Clock.Now(), h.Clock.Elapsed()
	if l := &h.limbo; !trusted {
		for _, r := range readings {
			if l.values+len(r.Values) > limboValues || now.Sub(r.Time).Abs() > time.Hour {
				l.dropped++
				continue
			}
			l.readings, l.elapsed, l.values = append(l.readings, r), append(l.elapsed, elapsed-now.Sub(r.Time)), l.values+len(r.Values)
		}
	}
	h.mu.Unlock()
	// One that was stamped just before the clock was put right has no true time.
	readings = slices.DeleteFunc(readings, func(r reading.Reading) bool { return r.Time.Before(floor) && now.Sub(r.Time) > time.Hour })
	if !trusted || len(readings) == 0 {
		return nil
	}
	return h.opened.Append(context.WithoutCancel(h.ctx), readings)
}

// leaveLimbo stores the held readings. If the clock has merely run past the
// floor, it is as wrong as before, and their times cannot be known.
func (h *Host) leaveLimbo(sight schedule.Sight) {
	l, elapsed := h.limbo, h.Clock.Elapsed()
	h.limbo = limbo{}
	if sight.Step == 0 && !h.Clock.Synchronised() {
		l.dropped, l.readings = l.dropped+len(l.readings), nil
	}
	for i := range l.readings {
		l.readings[i].Time = sight.Now.Add(l.elapsed[i] - elapsed)
	}
	h.Log.Info("the clock is believed again", "readings_stored", len(l.readings), "readings_dropped", l.dropped)
	h.work.Go(func() {
		if err := h.opened.Append(context.WithoutCancel(h.ctx), l.readings); err != nil {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.report(nil, "store", "", err)
		}
	})
}
