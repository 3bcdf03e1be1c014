package host

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/meter"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	// secondChance is how long after a round a meter that has just failed is tried
	// again, if the poll's interval leaves room. It outlasts a gateway's reboot.
	secondChance = 20 * time.Second
	// batchAge is how long readings wait for slower buses, to share their commit.
	batchAge = 3 * time.Second
	// batchSize is how many readings are stored without waiting for more.
	batchSize = 1024
)

type pollState struct {
	runs
	*poll
	groups map[*line][]int
	// busy has the lines on which a run has not ended.
	busy     map[*line]bool
	underWay []<-chan struct{}
}

type meterState struct {
	state  api.State
	last   time.Time
	serial string
	err    error
	table  *meter.Table
}

func (s *site) schedulePolls() {
	h, states := s.host, map[string]*pollState{}
	for _, p := range s.def.polls {
		state := s.polls[p.key]
		if state == nil {
			state = &pollState{busy: map[*line]bool{}}
		}
		state.poll, state.groups, states[p.key] = p, h.byLine(p.devices), state
		state.follow(p.cron.String(), p.cron, s.def.zone, h.Clock.Now())
	}
	s.polls = states
	meters := map[string]*meterState{}
	for d := range s.def.polled() {
		meters[d.Name] = cmp.Or(s.meters[d.Name], &meterState{state: api.Waiting})
	}
	s.meters = meters
}

// startPolls starts the polls that are due. However many runs a suspend or a step
// has passed over, one is made. It needs the mutex.
func (s *site) startPolls(now time.Time) {
	for _, p := range s.def.polls {
		state := s.polls[p.key]
		if _, count := state.take(now); count > 0 {
			s.missed(&state.runs, "poll", count-1)
			s.startPoll(state)
		}
	}
}

// pollRun is one run of a poll, over all its lines.
type pollRun struct {
	site  *site
	def   *definition
	state *pollState
	poll  *poll

	// flushMu admits one flush, so that the last ends after all others.
	flushMu sync.Mutex
	// mu guards the batch, and the timer that flushes it at batchAge.
	mu    sync.Mutex
	batch []outcome
	timer *time.Timer

	// The host's mutex guards the rest.

	// newTables says that the catalog lacks the counters' limits of a meter.
	newTables bool
	// failed counts the meters that gave nothing, and err is the first thing to go wrong.
	failed int
	err    error
}

type outcome struct {
	device *device
	meter.Result
	err error
}

func (s *site) startPoll(p *pollState) {
	h := s.host
	groups := p.groups
	if len(p.busy) > 0 {
		// A slow line does not keep the others from their schedule.
		groups = maps.Clone(groups)
		maps.DeleteFunc(groups, func(l *line, _ []int) bool { return p.busy[l] })
		if len(groups) < len(p.groups) {
			p.Skipped++
			h.Log.Warn("poll skipped on a bus where its last run has not ended; `meterhost check` shows the load", "site", s.def.Name, "poll", p.Name)
		}
		if len(groups) == 0 {
			return
		}
	}
	for l := range groups {
		p.busy[l] = true
	}
	run, done := &pollRun{site: s, def: s.def, state: p, poll: p.poll}, make(chan struct{})
	p.underWay, p.Running = append(p.underWay, done), true
	s.def.polling.Add(1)
	started, from := h.Clock.Now(), h.Clock.Elapsed()
	h.work.Go(func() {
		defer run.def.polling.Done()
		defer close(done)
		var lines sync.WaitGroup
		for l, which := range groups {
			lines.Go(func() { run.read(l, which) })
		}
		lines.Wait()
		run.flush()
		if run.newTables {
			s.catalogue()
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		p.underWay = slices.DeleteFunc(slices.Clone(p.underWay), func(c <-chan struct{}) bool { return c == done })
		p.Running = len(p.underWay) > 0
		p.finish(started, h.Clock.Elapsed()-from, run.verdict(), run.err)
	})
}

func (r *pollRun) verdict() api.State {
	switch {
	case r.err == nil:
		return api.OK
	case r.failed < len(r.poll.devices):
		return api.Degraded
	}
	return api.Failing
}

func (r *pollRun) read(l *line, which []int) {
	h, devices := r.site.host, r.poll.devices
	var again []int
	var failures []outcome
	h.round(h.ctx, l, devices, which, r.poll.quantities, func(i int, result meter.Result, err error) {
		o := outcome{devices[i], result, err}
		if err != nil && r.deservesAnother(o) {
			again, failures = append(again, i), append(failures, o)
			return
		}
		r.add(o)
	})
	if again != nil {
		r.flush()
		if h.Clock.Sleep(h.stopping, secondChance) == nil {
			failures = nil
			h.round(h.ctx, l, devices, again, r.poll.quantities, func(i int, result meter.Result, err error) { r.add(outcome{devices[i], result, err}) })
		}
	}
	for _, o := range failures {
		r.add(o)
	}
	h.mu.Lock()
	delete(r.state.busy, l)
	h.mu.Unlock()
}

func (r *pollRun) deservesAnother(o outcome) bool {
	h := r.site.host
	h.mu.Lock()
	defer h.mu.Unlock()
	m := r.site.meters[o.device.Name]
	return h.hosting && r.poll.interval >= 3*secondChance && m != nil && (m.state == api.OK || m.state == api.Degraded)
}

func (r *pollRun) add(o outcome) {
	r.mu.Lock()
	if r.batch == nil {
		r.batch = make([]outcome, 0, min(len(r.poll.devices), batchSize))
		// In real time, since waiting on a virtual clock would move it.
		r.timer = time.AfterFunc(batchAge, r.flush)
	}
	r.batch = append(r.batch, o)
	full := len(r.batch) == batchSize
	r.mu.Unlock()
	if full {
		r.flush()
	}
}

func (r *pollRun) takeBatch() []outcome {
	r.mu.Lock()
	defer r.mu.Unlock()
	batch := r.batch
	if batch != nil {
		r.timer.Stop()
	}
	r.batch = nil
	return batch
}

// flush stores the readings so far in one commit, and only then reports them.
func (r *pollRun) flush() {
	r.flushMu.Lock()
	defer r.flushMu.Unlock()
	outcomes := r.takeBatch()
	if len(outcomes) == 0 {
		return
	}
	readings := make([]reading.Reading, 0, len(outcomes))
	for _, o := range outcomes {
		if o.err == nil {
			readings = append(readings, readingOf(r.def.Name, o.device, o.Result))
		}
	}
	r.note(outcomes, r.site.host.keep(readings))
}

// note updates the status.
func (r *pollRun) note(outcomes []outcome, stored error) {
	s, h := r.site, r.site.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if stored != nil {
		r.err = cmp.Or(r.err, stored)
		h.report(s, "store", "", stored)
	}
	if failing := stored != nil && problem.CodeOf(stored) != problem.Conflict; failing != s.unstored && len(outcomes) > 0 {
		s.unstored = failing
		s.alarm("store", "", stored)
	}
	for _, o := range outcomes {
		name := o.device.Name
		m := s.meters[name]
		if m == nil || problem.CodeOf(o.err) == problem.Cancelled {
			continue
		}
		if (o.err != nil) != (m.state == api.Failing) {
			if s.alarm("meter", name, o.err); o.err == nil {
				h.Log.Info("meter is back", "site", r.def.Name, "meter", name)
			}
		}
		switch {
		case o.err != nil:
			m.state, m.err = api.Failing, o.err
			r.failed++
		case len(o.Errors) > 0:
			first := slices.Min(slices.Collect(maps.Keys(o.Errors)))
			m.state, m.err = api.Degraded, fmt.Errorf("%d quantities failed, such as %s: %w", len(o.Errors), first, o.Errors[first])
		default:
			m.state, m.err = api.OK, nil
		}
		if m.err != nil {
			r.err = cmp.Or(r.err, fmt.Errorf("%s: %w", name, m.err))
			h.report(s, "meter", name, m.err)
		}
		if o.err != nil {
			continue
		}
		if m.serial != "" && o.Serial != "" && m.serial != o.Serial {
			h.Log.Warn("meter exchanged; `meterhost correct exchange` records its final reading", "site", r.def.Name, "meter", name, "was", m.serial, "is", o.Serial)
		}
		if m.serial = o.Serial; stored == nil && h.trusted {
			m.last = o.Time
		}
		// After a reload with another model, the table is no longer the meter's.
		if m.table != o.Table && s.def.byName[name].model == o.device.model {
			m.table = o.Table
			s.uncatalogued = true
			r.newTables = true
		}
	}
}
