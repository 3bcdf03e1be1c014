package runs

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock/trust"
	"meterhost/engine/definition"
	"meterhost/store/problem"
)

// poll is a poll's record and its runs under way.
type poll struct {
	record
	declared *definition.Poll
	underWay []*pollRun
	// busy has the buses on which a run has not ended.
	busy map[*buses.Bus]*visit
	// begun says that it has had a run since the start, and awaited that a job has caught up
	// since then. A clock that has become believable counts as a start.
	begun   bool
	awaited bool
}

// visit is a run's work on one bus.
type visit struct {
	// answered says that a meter has given a reading. It needs no lock.
	answered atomic.Bool
	// skipped says that a later run has found the bus busy, which is yet to be reported.
	skipped bool
}

func (r *Runner) adoptPolls(now time.Time) {
	earlier := map[string]*poll{}
	for _, p := range r.polls {
		earlier[p.declared.Key] = p
	}
	r.polls = nil
	for _, declared := range r.site.Polls {
		p := earlier[declared.Key]
		if p == nil {
			p = &poll{record: newRecord(alarm.Poll), busy: map[*buses.Bus]*visit{}}
		}
		p.declared = declared
		p.follow(declared.Cron.String(), declared.Cron, r.site.Zone, now)
		r.polls = append(r.polls, p)
	}
	r.adoptMeters()
}

func (p *poll) followClock(change trust.Change) {
	switch {
	case change.Regained:
		p.timetable.Resume(change.Now)
		p.begun = false
		p.awaited = false
	case change.Step < 0:
		p.timetable.Restart(change.Now)
	default:
		p.timetable.SkipDone(change.Now)
	}
}

// SkipBacklog has a poll that fell due while other sites were loading run now. It has
// missed nothing, since it was not yet being hosted.
func (r *Runner) SkipBacklog() {
	r.followClock() // or else a step during the loads would bring the backlog back
	now := r.Clock.Now()
	for _, p := range r.polls {
		p.timetable.SkipBacklog(now)
	}
}

// StartAllPolls starts each poll, whether or not it is due.
func (r *Runner) StartAllPolls() {
	for _, p := range r.polls {
		r.startPoll(p)
	}
}

// startDuePolls makes one run of each, however many a suspend or a step has passed over.
func (r *Runner) startDuePolls(now time.Time) {
	for _, p := range r.polls {
		_, due := p.timetable.Take(now)
		if due > 1 {
			p.status.Missed += due - 1
			r.lose(&p.record, missedError(due-1))
		}
		if due > 0 {
			r.startPoll(p)
		}
	}
}

func (r *Runner) startPoll(p *poll) {
	free := r.freeBuses(p)
	if len(free) == 0 {
		return
	}
	run := r.newPollRun(p, free)
	p.timetable.Ran(run.watch.started)
	maps.Copy(p.busy, run.visits)
	p.underWay = append(p.underWay, run)
	p.begun = true
	p.status.Running = true
	run.site.InUse.Add(1)
	r.Work.Go(func() {
		defer run.site.InUse.Done()
		defer close(run.done)
		run.perform(free)
		r.finishPoll(run)
	})
}

// finishPoll takes the lock.
func (r *Runner) finishPoll(run *pollRun) {
	r.Lock.Lock()
	defer r.Lock.Unlock()
	p := run.poll
	p.underWay = slices.DeleteFunc(p.underWay, func(other *pollRun) bool { return other == run })
	p.status.Running = len(p.underWay) > 0
	r.finish(&p.record, run.watch, run.verdict(), run.firstErr)
}

// freeBuses returns the poll's buses on which no run is under way, and counts a skip if
// there are others. So a slow bus does not keep the others from their schedule.
func (r *Runner) freeBuses(p *poll) map[*buses.Bus][]*definition.Meter {
	all := p.declared.ByBus
	if len(p.busy) == 0 {
		return all
	}
	mayAnswer := func(m *definition.Meter) bool { return r.meters[m.Name].state != api.Failing }
	free := maps.Clone(all)
	for bus, visit := range p.busy {
		if slices.ContainsFunc(all[bus], mayAnswer) {
			visit.skipped = true
			r.reportSkip(p, bus)
		}
		delete(free, bus)
	}
	if len(free) < len(all) {
		p.status.Skipped++
	}
	return free
}

// reportSkip reports a skipped run once it is known to have cost a reading. On a bus
// where nothing answers, the meters' own alarms say it all.
func (r *Runner) reportSkip(p *poll, bus *buses.Bus) {
	visit := p.busy[bus]
	if visit.skipped && visit.answered.Load() {
		visit.skipped = false
		r.lose(&p.record, skippedError(bus))
	}
}

func skippedError(bus *buses.Bus) error {
	return problem.New(problem.Limit, "a run was skipped on %s, where the one before had not ended", bus.Name).
		WithHint("poll less often or fewer quantities; `meterhost check` shows the load")
}
