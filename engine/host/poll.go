package host

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// pollState is a poll's schedule and its runs under way. The host's mutex guards it.
type pollState struct {
	runs
	*poll
	groups map[*line][]int
	// busy has the lines on which a run has not ended.
	busy     map[*line]*visit
	underWay []*pollRun
}

// visit is a run's work on one line.
type visit struct {
	// answered says that a meter has given a reading.
	answered atomic.Bool
	// skipped says that a later run has found the line busy, which is yet to be reported.
	skipped bool
}

func (s *site) schedulePolls() {
	h := s.host
	states := map[string]*pollState{}
	for _, p := range s.def.polls {
		state := s.polls[p.key]
		if state == nil {
			state = &pollState{busy: map[*line]*visit{}}
		}
		state.poll = p
		state.groups = h.byLine(p.devices)
		state.follow(p.cron.String(), p.cron, s.def.zone, h.Clock.Now())
		states[p.key] = state
	}
	s.polls = states
	s.keepMeterStates()
}

// keepMeterStates keeps what is known of the meters that are still polled, and their
// faults in the polls that still have them.
func (s *site) keepMeterStates() {
	meters := map[string]*meterState{}
	faults := map[string]map[string]fault{}
	for _, p := range s.def.polls {
		for _, d := range p.devices {
			m := cmp.Or(s.meters[d.Name], meters[d.Name], &meterState{state: api.Waiting})
			meters[d.Name] = m
			if f, found := m.faults[p.key]; found {
				if faults[d.Name] == nil {
					faults[d.Name] = map[string]fault{}
				}
				faults[d.Name][p.key] = f
			}
		}
	}
	for name, m := range meters {
		m.faults = faults[name]
	}
	s.meters = meters
}

// startPolls starts the polls that are due. However many runs a suspend or a step
// has passed over, one is made. It needs the mutex.
func (s *site) startPolls(now time.Time) {
	for _, p := range s.def.polls {
		state := s.polls[p.key]
		_, count := state.take(now)
		if count > 1 {
			state.Missed += count - 1
			s.lose(&state.runs, "poll", missError(count-1))
		}
		if count > 0 {
			s.startPoll(state)
		}
	}
}

func missError(count int64) error {
	return problem.New(problem.Failed, "runs were missed, %d in all", count).
		WithHint("the clock was set forward, or the machine was asleep or overloaded")
}

func skipError(l *line) error {
	return problem.New(problem.Limit, "a run was skipped on %s, where the one before had not ended", l.name).
		WithHint("poll less often or fewer quantities; `meterhost check` shows the load")
}

// freeLines returns the poll's lines on which no run is under way, and counts a skip if
// there are others. A slow line does not keep the others from their schedule.
func (s *site) freeLines(p *pollState) map[*line][]int {
	if len(p.busy) == 0 {
		return p.groups
	}
	free := maps.Clone(p.groups)
	for l, v := range p.busy {
		answering := func(i int) bool { return s.meters[p.devices[i].Name].state != api.Failing }
		if slices.ContainsFunc(free[l], answering) {
			v.skipped = true
			s.reportSkip(p, l)
		}
		delete(free, l)
	}
	if len(free) < len(p.groups) {
		p.Skipped++
	}
	return free
}

// reportSkip reports a skipped run once it is known to have cost a reading. On a line
// where nothing answers, the meters' own alarms say it all.
func (s *site) reportSkip(p *pollState, l *line) {
	if v := p.busy[l]; v.skipped && v.answered.Load() {
		v.skipped = false
		s.lose(&p.runs, "poll", skipError(l))
	}
}

func (s *site) startPoll(p *pollState) {
	h := s.host
	groups := s.freeLines(p)
	if len(groups) == 0 {
		return
	}
	run := &pollRun{site: s, def: s.def, state: p, poll: p.poll, visits: map[*line]*visit{}, done: make(chan struct{})}
	started := h.Clock.Now()
	from := h.Clock.Elapsed()
	run.progress.Store(int64(from))
	p.ran(started)
	for l := range groups {
		run.visits[l] = &visit{}
	}
	maps.Copy(p.busy, run.visits)
	p.underWay = append(p.underWay, run)
	p.Running = true
	s.def.polling.Add(1)
	h.work.Go(func() {
		defer run.def.polling.Done()
		defer close(run.done)
		run.perform(groups)
		h.mu.Lock()
		defer h.mu.Unlock()
		p.underWay = slices.DeleteFunc(p.underWay, func(other *pollRun) bool { return other == run })
		p.Running = len(p.underWay) > 0
		p.finish(started, h.Clock.Elapsed()-from, run.verdict(), run.err)
	})
}
