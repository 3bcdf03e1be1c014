package host

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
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

// pollRun is one run of a poll, over all its lines.
type pollRun struct {
	site   *site
	def    *definition
	state  *pollState
	poll   *poll
	visits map[*line]*visit
	done   chan struct{}
	// progress is the elapsed time of the start, or at which a meter was last done with.
	progress atomic.Int64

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
	protocol.Result
	err error
	// uptime is when it was complete.
	uptime time.Duration
}

func (r *pollRun) perform(groups map[*line][]int) {
	var lines sync.WaitGroup
	for l, which := range groups {
		lines.Go(func() {
			r.read(l, which)
			r.leave(l)
		})
	}
	lines.Wait()
	r.flush()
	if r.newTables {
		r.site.catalogue()
	}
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
	var again []int
	var failures []outcome
	r.round(l, which, func(i int, o outcome) {
		if o.err != nil && r.deservesAnother(o) {
			again = append(again, i)
			failures = append(failures, o)
			return
		}
		r.add(o)
	})
	if again == nil {
		return
	}
	r.flush()
	h := r.site.host
	if h.Clock.Sleep(h.stopping, secondChance) == nil {
		r.round(l, again, func(_ int, o outcome) { r.add(o) })
		return
	}
	for _, o := range failures {
		r.add(o)
	}
}

func (r *pollRun) round(l *line, which []int, done func(int, outcome)) {
	h := r.site.host
	devices := r.poll.devices
	h.round(h.ctx, l, devices, which, r.poll.quantities, func(i int, result protocol.Result, err error) {
		r.progress.Store(int64(h.Clock.Elapsed()))
		if err == nil {
			r.visits[l].answered.Store(true)
		}
		done(i, outcome{device: devices[i], Result: result, err: err, uptime: h.uptime()})
	})
}

// leave frees a line for the next run.
func (r *pollRun) leave(l *line) {
	h := r.site.host
	h.mu.Lock()
	skipped := r.visits[l].skipped
	h.mu.Unlock()
	if skipped {
		r.flush() // silent meters must show in the status before the skip no longer does
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	r.site.reportSkip(r.state, l)
	delete(r.state.busy, l)
}

func (r *pollRun) deservesAnother(o outcome) bool {
	h := r.site.host
	h.mu.Lock()
	defer h.mu.Unlock()
	m := r.site.meters[o.device.Name]
	answering := m != nil && (m.state == api.OK || m.state == api.Degraded)
	return h.hosting && r.poll.interval >= 3*secondChance && answering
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
	h := r.site.host
	outcomes := r.takeBatch()
	readings := make([]reading.Reading, 0, len(outcomes))
	taken := make([]time.Duration, 0, len(outcomes))
	for _, o := range outcomes {
		if o.err == nil {
			readings = append(readings, readingOf(r.def.Name, o.device, o.Result))
			taken = append(taken, o.uptime)
		}
	}
	var stored error
	if len(readings) > 0 {
		r.site.checkSerials(readings)
		stored = h.keep(readings, taken)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(readings) > 0 {
		r.noteStored(readings, stored)
	}
	for _, o := range outcomes {
		r.note(o)
	}
}

func (r *pollRun) noteStored(readings []reading.Reading, err error) {
	s := r.site
	s.noteStored(err)
	r.err = cmp.Or(r.err, err)
	switch {
	case refusal(err):
		s.lose(&r.state.runs, "poll", err)
	case err != nil:
		s.host.report(s, "store", "", err)
	case s.host.trusted:
		for _, stored := range readings {
			if m := s.meters[stored.Meter]; m != nil {
				m.last = stored.Time
			}
		}
	}
}

// note updates a meter's status. It needs the mutex.
func (r *pollRun) note(o outcome) {
	s := r.site
	name := o.device.Name
	m := s.meters[name]
	if problem.CodeOf(o.err) == problem.Cancelled && s.host.ctx.Err() != nil {
		s.host.abandoned++
		return
	}
	if m == nil { // a reload has taken it out of the polls
		return
	}
	f := faultOf(o)
	s.noteMeter(name, r.poll.key, f)
	if f.err != nil {
		r.err = cmp.Or(r.err, fmt.Errorf("%s: %w", name, f.err))
	}
	if f.total {
		r.failed++
		return
	}
	m.serial = o.Serial
	// After a reload with another model, the table is no longer the meter's.
	if m.table != o.Layout && s.def.byName[name].model == o.device.model {
		m.table = o.Layout
		s.uncatalogued = true
		r.newTables = true
	}
}
