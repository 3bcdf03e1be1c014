package host

import (
	"cmp"
	"slices"
	"time"

	"meterhost/store/problem"
)

// This file decides what counts as a trouble beyond a meter or job that fails. Status
// and alarms both ask here, so they agree. Everything needs the host's mutex.

// reviewedKinds are the alarms that review raises and ends.
var reviewedKinds = []string{"store", "poll", "clock", "bus"}

// review brings every site's alarms up to date with the troubles that come and go with
// time alone.
func (h *Host) review() {
	clock := h.clockTrouble()
	buses := h.reviewBuses()
	elapsed := h.Clock.Elapsed()
	for _, s := range h.sites {
		if s.def == nil || s.removed {
			continue
		}
		present := map[subject]bool{}
		raise := func(kind, name string, err error) (news bool) {
			if err == nil {
				return false
			}
			present[subject{kind, name}] = true
			return s.setAlarm(kind, name, err)
		}
		raise("clock", "", clock)
		raise("store", "", s.storeTrouble())
		if len(buses) > 0 {
			for l := range s.linesInUse() {
				raise("bus", l.name, buses[l])
			}
		}
		for _, p := range s.polls {
			err := p.trouble(elapsed)
			if raise("poll", p.Name, err) {
				h.report(s, "poll", p.Name, err)
			}
			// A skip that is yet to be reported raises no alarm, but must not let one end.
			if p.problem(elapsed) != nil {
				present[subject{"poll", p.Name}] = true
			}
		}
		for _, j := range s.jobs {
			s.setAlarm("job", j.job.Name, j.trouble(elapsed))
		}
		s.endAlarms(present)
	}
}

func (s *site) endAlarms(present map[subject]bool) {
	for about := range s.alarms.raised {
		if present[about] || !slices.Contains(reviewedKinds, about.kind) {
			continue
		}
		s.setAlarm(about.kind, about.name, nil)
		if about.kind == "poll" {
			s.host.Log.Info("poll is on time again", "site", s.def.Name, "poll", about.name)
		}
	}
}

// refusal reports whether an error of Append is about some of the readings, while the
// store itself works.
func refusal(err error) bool {
	code := problem.CodeOf(err)
	return code == problem.Conflict || code == problem.Invalid
}

// noteStored takes the outcome of storing a site's readings.
func (s *site) noteStored(err error) {
	s.unstored = nil
	if !refusal(err) {
		s.unstored = err
	}
	s.setAlarm("store", "", s.storeTrouble())
}

func (s *site) storeTrouble() error { return cmp.Or(s.unstored, s.host.upkeepErr) }

// noteUpkeep takes the outcome of the store's upkeep, which also writes held readings.
func (h *Host) noteUpkeep(err error) {
	if err == nil {
		h.upkeepErr = nil
		for _, s := range h.sites {
			s.unstored = nil
		}
		return
	}
	h.report(nil, "store", "", err)
	// While readings fail too, it is their next success that ends the alarm.
	if !slices.ContainsFunc(h.sites, func(s *site) bool { return s.unstored != nil }) {
		h.upkeepErr = err
	}
}

// loss is a run of a poll or a job that was due and left no reading.
type loss struct {
	err error
	// at is in elapsed time.
	at time.Duration
	// runs counts those that had begun by then.
	runs int64
}

// lose reports that a due run has left no reading.
func (s *site) lose(r *runs, kind string, err error) {
	r.loss = loss{err: err, at: s.host.Clock.Elapsed(), runs: r.Runs}
	if r.Running {
		r.loss.runs++
	}
	s.host.report(s, kind, r.Name, err)
	s.setAlarm(kind, r.Name, err)
}

// recentLoss returns a loss until a later run has ended, and for long enough that a
// monitor sees it, and that losses which keep coming make one alarm.
func (r *runs) recentLoss(elapsed, interval time.Duration) error {
	linger := time.Minute // outlasts the pause between two tries of a silent meter
	if r.Error == nil && interval < linger/10 {
		linger = 10 * interval
	}
	if r.Runs > r.loss.runs && elapsed >= r.loss.at+linger {
		return nil
	}
	return r.loss.err
}

// trouble says why readings of the poll are being lost, other than by a meter's fault.
func (p *pollState) trouble(elapsed time.Duration) error {
	patience := max(15*time.Second, min(p.interval, time.Minute))
	for _, run := range p.underWay {
		if idle := elapsed - time.Duration(run.progress.Load()); idle > patience {
			return problem.New(problem.Timeout, "a run has not ended, and has got no further for %v", idle.Round(time.Second)).
				WithHint("look for a scan, a script or a driver that holds its bus, or a disk that hangs")
		}
	}
	return p.recentLoss(elapsed, p.interval)
}

// problem is trouble, or a skipped run that may yet turn out to be a silent meter's
// doing, and then needs no alarm of its own.
func (p *pollState) problem(elapsed time.Duration) error {
	if err := p.trouble(elapsed); err != nil {
		return err
	}
	for l, v := range p.busy {
		if v.skipped {
			return skipError(l)
		}
	}
	return nil
}

func (j *jobState) trouble(elapsed time.Duration) error {
	if j.Error != nil {
		return j.Error
	}
	return j.recentLoss(elapsed, time.Minute)
}
