package host

import (
	"time"

	"meterhost/engine/schedule"
	"meterhost/store"
	"meterhost/store/problem"
)

const (
	hostSpace = "host"
	clockKey  = "clock"
	// markEvery is how often the host notes the time that it has seen pass.
	markEvery = time.Hour
)

// watchClock starts to watch the clock, from the latest time that an earlier run
// has seen. Imported readings may lie in the future, so they count only near that,
// and those of a clock that was ahead do not count.
func (h *Host) watchClock() error {
	history, err := h.loadClockHistory()
	if err != nil {
		return err
	}
	var floor time.Time
	if !h.TrustClock && !h.Simulate {
		text, _, err := h.opened.Get(hostSpace, clockKey)
		if err != nil && problem.CodeOf(err) != problem.Damaged {
			return err
		}
		_ = floor.UnmarshalText(text) // without a mark it stays zero
		newest := h.opened.Health().Newest
		if newest.After(floor) && newest.Before(floor.Add(2*markEvery)) && !history.doubts(newest) {
			floor = newest
		}
		if floor.Before(schedule.Earliest) {
			floor = schedule.Earliest
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watch = schedule.NewWatch(h.Clock, floor)
	sight := h.watch.Look()
	place, _ := h.opened.Sequence()
	h.trusted = sight.Trusted
	h.history = history
	h.history.resume(sight.Now, place)
	h.history.see(sight, place)
	return nil
}

func (h *Host) markClock(db *store.Store) {
	if err := db.Put(hostSpace, clockKey, []byte(h.Clock.Now().UTC().Format(time.RFC3339))); err != nil {
		h.Log.Warn("cannot note the time in the store", "error", err)
	}
}

// clockError needs the mutex.
func (h *Host) clockError() error {
	floor := h.watch.Floor().UTC().Format(time.RFC3339)
	err := problem.New(problem.Failed,
		"the clock is behind %s, which has passed, so no reading is stored and no job runs", floor)
	if h.undated.dropped > 0 {
		err.Message += "; as no more can wait in memory, new readings are dropped"
	}
	return err.WithHint("set the clock; if it is right, start once with --trust-clock")
}

// noteClock reports what a wrong clock has cost a site, or with no name all sites. It is
// a trouble for long enough that a monitor sees it. It needs the mutex.
func (h *Host) noteClock(site string, err error) {
	h.clockLoss = loss{err: err, at: h.Clock.Elapsed()}
	h.reportFor(site, "clock", "", err)
}

// clockTrouble says why readings are being lost or doubted for their times, or is nil.
// It needs the mutex.
func (h *Host) clockTrouble() error {
	if !h.trusted {
		return h.clockError()
	}
	if s := h.excludingNow(); s != nil {
		return problem.New(problem.Failed,
			"the clock was set back, and readings are kept out of bills until it reaches %s again", s.To.Format(time.RFC3339)).
			WithHint("if it is wrong now, set it; `meterhost correct list` shows the exclusion")
	}
	if away := h.history.awayFromSynchronised(); away != 0 {
		return problem.New(problem.Failed, "the clock was synchronised, and has been set by %v", away.Round(time.Second)).
			WithHint("synchronise it again or, if it is right, restart meterhost")
	}
	if h.history.unfiled() {
		return problem.New(problem.Failed, "the clock was set, and the exclusions for that are yet to be stored")
	}
	if h.Clock.Elapsed() < h.clockLoss.at+time.Minute {
		return h.clockLoss.err
	}
	return nil
}

// look reads the clock and deals with a step. It needs the mutex.
func (h *Host) look() time.Time {
	sight := h.watch.Look()
	if sight.Step != 0 {
		h.noteStep(sight.Step)
	}
	place, complete := h.opened.Sequence()
	if h.history.see(sight, place) && !sight.Trusted {
		h.watch.SetFloor(sight.Now)
		sight.Trusted = true
	}
	if complete && h.appending == 0 {
		h.history.completeAll(place, h.history.past())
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
		h.storeUndated(sight)
	}
	return sight.Now
}

func (h *Host) noteStep(step time.Duration) {
	h.steppedAt = h.uptime()
	direction := "forward"
	if step < 0 {
		direction = "back"
	}
	h.Log.Warn("the clock was set", "direction", direction, "by", step.Round(time.Second))
	if step < -schedule.Slack {
		h.outdatedStoreError = h.opened.Health().LastErrorTime
		// The time that is noted in the store may be one that has not passed after all.
		h.chores.mark = 0
		h.chores.maintain = 0
	}
}

// stepped adjusts a site's schedules.
func (s *site) stepped(sight schedule.Sight, regained bool) {
	for _, p := range s.polls {
		switch {
		case regained:
			p.resume(sight.Now)
		case sight.Step < 0:
			p.restart(sight.Now)
		default:
			p.skipDone(sight.Now)
		}
	}
	for _, j := range s.jobs {
		s.rescheduleJob(j, sight, regained)
	}
}

func (s *site) rescheduleJob(j *jobState, sight schedule.Sight, regained bool) {
	back := sight.Step < -schedule.Slack
	switch {
	case regained:
		j.resume(sight.Now)
	case back && (j.runs.cron.Steady() || sight.Step < -24*time.Hour):
		j.restart(sight.Now)
	case back && j.latest.After(sight.Now):
		// A job with an hour does not run twice because the clock went back a little.
		j.restart(j.latest)
	case back:
		j.restart(sight.Now) // nor is it left out because a clock that was ahead has passed it over
	case sight.Step > 0:
		j.skipDone(sight.Now)
	}
	switch {
	case j.unproven && sight.Step.Abs() > schedule.Slack:
		j.mark = j.mark.Add(sight.Step)
		j.unsaved = true
	case j.CatchUp && sight.Step > reach && !regained && !j.mark.IsZero(): // no outage explains such a leap
		s.missed(j, j.runs.cron.Count(j.runs.cron.Next(j.mark, j.zone), sight.Now, j.zone))
		j.mark = sight.Now
		j.unsaved = true
	}
}
