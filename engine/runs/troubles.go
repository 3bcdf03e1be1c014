package runs

import (
	"slices"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/buses"
	"meterhost/store/problem"
)

// Review brings the site's alarms up to date with the troubles that come and go with time
// alone. It is given those that the sites share: the clock's, and those of buses.
func (r *Runner) Review(clockTrouble error, busTroubles map[*buses.Bus]error) {
	if r.site == nil {
		return
	}
	lasting := map[alarm.Subject]bool{}
	raise := func(about alarm.Subject, err error) (news bool) {
		if err == nil {
			return false
		}
		lasting[about] = true
		return r.Alarms.Set(about, err)
	}
	raise(alarm.TheClock, clockTrouble)
	raise(alarm.TheStore, r.storeTrouble())
	if len(busTroubles) > 0 {
		for bus := range r.busesInUse() {
			raise(alarm.Bus.Named(bus.Name), busTroubles[bus])
		}
	}

	elapsed := r.Clock.Elapsed()
	for _, p := range r.polls {
		err := p.trouble(elapsed)
		if raise(p.subject(), err) {
			r.Alarms.Report(p.subject(), err)
		}
		// A skip that is yet to be reported raises no alarm, but must not let one end.
		if p.unreportedSkip() != nil {
			lasting[p.subject()] = true
		}
	}
	for _, j := range r.jobs {
		r.Alarms.Set(j.subject(), j.trouble(elapsed))
	}

	for _, about := range r.Alarms.Raised(alarm.Clock, alarm.Store, alarm.Bus, alarm.Poll) {
		if !lasting[about] {
			r.endAlarm(about)
		}
	}
}

func (r *Runner) endAlarm(about alarm.Subject) {
	r.Alarms.Set(about, nil)
	if about.Kind == alarm.Poll {
		r.Log.Info("poll is on time again", "site", r.site.Name, "poll", about.Name)
	}
}

// forgetAlarmsOfUndeclared follows a reload that has taken out a meter or a job.
func (r *Runner) forgetAlarmsOfUndeclared() {
	for _, about := range r.Alarms.Raised(alarm.Meter) {
		if r.meters[about.Name] == nil {
			r.Alarms.Forget(about)
		}
	}
	for _, about := range r.Alarms.Raised(alarm.Job) {
		if r.site.Job(about.Name) == nil {
			r.Alarms.Forget(about)
		}
	}
}

// busesInUse returns the buses that the site's readings come from: those of its polled
// meters or, if a job records, of all its meters.
func (r *Runner) busesInUse() map[*buses.Bus]bool {
	recording := slices.ContainsFunc(r.jobs, func(j *job) bool { return j.records })
	inUse := map[*buses.Bus]bool{}
	for _, m := range r.site.Meters {
		if m.OnBus != nil && (recording || r.meters[m.Name] != nil) {
			inUse[m.OnBus.Bus] = true
		}
	}
	return inUse
}

// trouble says why readings of the poll are being lost, other than by a meter's fault.
func (p *poll) trouble(elapsed time.Duration) error {
	patience := max(15*time.Second, min(p.declared.Interval, time.Minute))
	for _, run := range p.underWay {
		idle := elapsed - time.Duration(run.progress.Load())
		if idle > patience {
			const text = "a run has not ended, and has got no further for %v"
			return problem.New(problem.Timeout, text, idle.Round(time.Second)).
				WithHint("look for a scan, a script or a driver that holds its bus, or a disk that hangs")
		}
	}
	return p.recentLoss(elapsed, p.declared.Interval)
}

// unreportedSkip is a skipped run that may yet turn out to be a silent meter's doing, and
// then needs no alarm of its own.
func (p *poll) unreportedSkip() error {
	for bus, visit := range p.busy {
		if visit.skipped {
			return skippedError(bus)
		}
	}
	return nil
}

func (j *job) trouble(elapsed time.Duration) error {
	if j.status.Error != nil {
		return j.status.Error
	}
	return j.recentLoss(elapsed, time.Minute)
}
