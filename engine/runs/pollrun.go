package runs

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/buses"
	"meterhost/engine/clock/trust"
	"meterhost/engine/definition"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// SecondChance is how long after a round a meter that has just failed is tried again, if
// the poll's interval leaves room. It outlasts a gateway's reboot.
const SecondChance = 20 * time.Second

// pollRun is one run of a poll, over all its buses. Its methods take the site's lock
// unless they say that they need it.
type pollRun struct {
	runner *Runner
	poll   *poll
	// site and declared are the version that it began with.
	site     *definition.Site
	declared *definition.Poll
	watch    stopwatch
	visits   map[*buses.Bus]*visit
	batch    batch
	done     chan struct{}
	// progress is the elapsed time of the start, or at which a meter was last done with.
	progress atomic.Int64

	// The site's lock guards the rest.

	// awaited says that the first job to catch up after a start waits for it.
	awaited bool
	// newLayouts says that the catalog lacks the counters' limits of a meter.
	newLayouts bool
	// failed counts the meters that gave nothing.
	failed   int
	firstErr error
}

// outcome is how the reading of one meter went.
type outcome struct {
	meter *definition.Meter
	protocol.Result
	err error
	// uptime is when it was complete.
	uptime time.Duration
}

// newPollRun needs the lock.
func (r *Runner) newPollRun(p *poll, byBus map[*buses.Bus][]*definition.Meter) *pollRun {
	run := &pollRun{
		runner:   r,
		poll:     p,
		site:     r.site,
		declared: p.declared,
		watch:    r.startStopwatch(),
		visits:   make(map[*buses.Bus]*visit, len(byBus)),
		done:     make(chan struct{}),
	}
	run.batch = batch{expected: len(p.declared.Meters), store: run.store}
	run.progress.Store(int64(run.watch.from))
	for bus := range byBus {
		run.visits[bus] = &visit{}
	}
	return run
}

func (run *pollRun) perform(byBus map[*buses.Bus][]*definition.Meter) {
	var visits sync.WaitGroup
	for bus, meters := range byBus {
		visits.Go(func() {
			run.visit(bus, meters)
			run.leave(bus)
		})
	}
	visits.Wait()
	run.batch.flush()
	if run.newLayouts {
		run.runner.WriteCatalog()
	}
}

// verdict needs the lock.
func (run *pollRun) verdict() api.State {
	switch {
	case run.firstErr == nil:
		return api.OK
	case run.failed < len(run.declared.Meters):
		return api.Degraded
	}
	return api.Failing
}

// visit reads the meters of one bus, and then once more those that deserve it.
func (run *pollRun) visit(bus *buses.Bus, meters []*definition.Meter) {
	var failures []outcome
	run.round(bus, meters, func(o outcome) {
		if o.err != nil && run.deservesSecondChance(o.meter) {
			failures = append(failures, o)
		} else {
			run.batch.add(o)
		}
	})
	if failures == nil {
		return
	}

	run.batch.flush() // the others need not wait
	r := run.runner
	if r.Clock.Sleep(r.Work.UntilStop(), SecondChance) != nil {
		for _, o := range failures {
			run.batch.add(o)
		}
		return
	}
	var again []*definition.Meter
	for _, o := range failures {
		again = append(again, o.meter)
	}
	run.round(bus, again, run.batch.add)
}

func (run *pollRun) round(bus *buses.Bus, meters []*definition.Meter, done func(outcome)) {
	r := run.runner
	visit := run.visits[bus]
	each := func(i int, result protocol.Result, err error) {
		run.progress.Store(int64(r.Clock.Elapsed()))
		if err == nil {
			visit.answered.Store(true)
		}
		done(outcome{meter: meters[i], Result: result, err: err, uptime: trust.Uptime(r.Clock)})
	}
	bus.ReadRound(r.Work.UntilAbort(), definition.Attached(meters), run.declared.Quantities, each)
}

func (run *pollRun) deservesSecondChance(m *definition.Meter) bool {
	r := run.runner
	if !r.Work.OnSchedule() || run.declared.Interval < 3*SecondChance {
		return false
	}
	r.Lock.Lock()
	defer r.Lock.Unlock()
	if run.awaited {
		return true // after a power cut, a gateway may start more slowly than the host
	}
	known := r.meters[m.Name]
	return known != nil && (known.state == api.OK || known.state == api.Degraded)
}

// leave frees a bus for the next run.
func (run *pollRun) leave(bus *buses.Bus) {
	r := run.runner
	r.Lock.Lock()
	skipped := run.visits[bus].skipped
	r.Lock.Unlock()
	if skipped {
		run.batch.flush() // silent meters must show in the status before the skip no longer does
	}
	r.Lock.Lock()
	defer r.Lock.Unlock()
	r.reportSkip(run.poll, bus)
	delete(run.poll.busy, bus)
}

// store stores some readings in one commit, and only then counts them as read.
func (run *pollRun) store(outcomes []outcome) {
	readings := make([]reading.Reading, 0, len(outcomes))
	uptimes := make([]time.Duration, 0, len(outcomes))
	for _, o := range outcomes {
		if o.err == nil {
			readings = append(readings, o.Reading(run.site.Name, o.meter.Name))
			uptimes = append(uptimes, o.uptime)
		}
	}
	r := run.runner
	var dated bool
	var err error
	if len(readings) > 0 {
		r.checkSerials(readings)
		dated, err = r.Keeper.StorePolled(readings, uptimes)
	}

	r.Lock.Lock()
	defer r.Lock.Unlock()
	if len(readings) > 0 {
		run.noteStored(err)
	}
	if dated && err == nil {
		r.noteLastReadings(readings)
	}
	for _, o := range outcomes {
		run.noteOutcome(o)
	}
}

// noteStored needs the lock.
func (run *pollRun) noteStored(err error) {
	r := run.runner
	r.noteStored(err)
	run.noteError(err)
	if isRefusal(err) {
		r.lose(&run.poll.record, err)
	} else if err != nil {
		r.Alarms.Report(alarm.TheStore, err)
	}
}

// noteError needs the lock.
func (run *pollRun) noteError(err error) {
	if run.firstErr == nil {
		run.firstErr = err
	}
}

// noteOutcome updates a meter's state. It needs the lock.
func (run *pollRun) noteOutcome(o outcome) {
	r := run.runner
	if problem.CodeOf(o.err) == problem.Cancelled && r.Work.Aborted() {
		r.Work.abandoned.Add(1)
		return
	}
	name := o.meter.Name
	m := r.meters[name]
	if m == nil {
		return // a reload has taken it out of the polls
	}
	f := faultOf(o)
	r.noteFault(name, run.poll, f)
	if f.err != nil {
		run.noteError(fmt.Errorf("%s: %w", name, f.err))
	}
	if f.total {
		run.failed++
		return
	}
	m.serial = o.Serial
	// After a reload with another model, the layout is no longer the meter's.
	if m.layout != o.Layout && r.site.Meter(name).Driver == o.meter.Driver {
		m.layout = o.Layout
		run.newLayouts = true
		r.LayoutFound()
	}
}
