package runs

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"meterhost/engine/alarm"
	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/reading"
)

// meterState is how a polled meter is doing.
type meterState struct {
	state       api.State
	err         error
	lastReading time.Time
	serial      string
	layout      protocol.Layout
	// faults has, by the poll's key, what went wrong in its latest run. A fast poll
	// that works must not hide a slow one that gets nothing.
	faults map[string]fault
	// silenceTold says that the present alarm is for a run that got nothing at all.
	silenceTold bool
}

// fault is what went wrong with a meter in one run, if anything.
type fault struct {
	err error
	// total says that the run got nothing from the meter.
	total bool
}

func faultOf(o outcome) fault {
	if o.err != nil {
		return fault{err: o.err, total: true}
	}
	if len(o.Errors) == 0 {
		return fault{}
	}
	first := firstKey(o.Errors)
	return fault{err: fmt.Errorf("%d quantities failed, such as %s: %w", len(o.Errors), first, o.Errors[first])}
}

// firstKey picks the same entry of a map each time.
func firstKey[V any](m map[string]V) string { return slices.Min(slices.Collect(maps.Keys(m))) }

// adoptMeters keeps what is known of the meters that are still polled, and their faults
// in the polls that still have them.
func (r *Runner) adoptMeters() {
	earlier := r.meters
	r.meters = map[string]*meterState{}
	for _, p := range r.site.Polls {
		for _, declared := range p.Meters {
			name := declared.Name
			old := earlier[name]
			if old == nil {
				old = &meterState{state: api.Waiting}
			}
			if r.meters[name] == nil {
				kept := *old
				kept.faults = nil
				r.meters[name] = &kept
			}
			r.meters[name].setFault(p.Key, old.faults[p.Key])
		}
	}
}

func (m *meterState) setFault(pollKey string, f fault) {
	if f.err == nil {
		delete(m.faults, pollKey)
		return
	}
	if m.faults == nil {
		m.faults = map[string]fault{}
	}
	m.faults[pollKey] = f
}

// update takes the outcome of a poll's run.
func (m *meterState) update(pollKey string, f fault) {
	if !f.total && m.faults[pollKey].total {
		// An outage has ended, and with it what other polls saw of it.
		maps.DeleteFunc(m.faults, func(_ string, other fault) bool { return other.total })
	}
	m.setFault(pollKey, f)
	m.err = f.err
	if m.err == nil && len(m.faults) > 0 {
		m.err = m.faults[firstKey(m.faults)].err
	}
	switch {
	case f.total:
		m.state = api.Failing
	case m.err != nil:
		m.state = api.Degraded
	default:
		m.state = api.OK
	}
}

// noteFault updates a meter's state, and tells the log and the hooks.
func (r *Runner) noteFault(name string, p *poll, f fault) {
	m := r.meters[name]
	key := p.declared.Key
	m.update(key, f)
	about := alarm.Meter.Named(name)
	if f.err != nil {
		r.Alarms.Report(about, f.err)
		if !r.hasPoll(key) {
			delete(m.faults, key) // a reload has ended the poll, so no later run would clear it
		}
	}
	news := r.Alarms.Set(about, m.err)
	switch {
	case news && m.err == nil:
		r.Log.Info("meter is back", "site", r.site.Name, "meter", name)
	case !news && f.total && !m.silenceTold:
		r.Alarms.Tell(about, f.err) // an alarm for one bad register must not hide this
	}
	m.silenceTold = m.err != nil && (m.silenceTold || f.total)
}

func (r *Runner) hasPoll(key string) bool {
	return slices.ContainsFunc(r.polls, func(p *poll) bool { return p.declared.Key == key })
}

func (r *Runner) noteLastReadings(stored []reading.Reading) {
	for _, s := range stored {
		if m := r.meters[s.Meter]; m != nil {
			m.lastReading = s.Time
		}
	}
}

// Online reports whether a meter's last poll got anything, and true for one that is not
// polled. It takes the lock.
func (r *Runner) Online(meter string) bool {
	r.Lock.Lock()
	defer r.Lock.Unlock()
	m := r.meters[meter]
	return m == nil || m.state != api.Failing
}

// Layouts returns those of the meters that have been read, by name.
func (r *Runner) Layouts() map[string]protocol.Layout {
	layouts := map[string]protocol.Layout{}
	for name, m := range r.meters {
		if m.layout != nil {
			layouts[name] = m.layout
		}
	}
	return layouts
}
