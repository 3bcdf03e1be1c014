package host

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
)

// meterState is how a polled meter is doing. The host's mutex guards it.
type meterState struct {
	state  api.State
	err    error
	last   time.Time
	serial string
	table  protocol.Layout
	// faults has, by the poll's key, what went wrong in its latest run. A fast poll
	// that works must not hide a slow one that gets nothing.
	faults map[string]fault
	// silenceTold says that the present alarm is for a run that got nothing at all.
	silenceTold bool
}

type fault struct {
	err error
	// total says that the run got nothing from the meter.
	total bool
}

func faultOf(o outcome) fault {
	switch {
	case o.err != nil:
		return fault{err: o.err, total: true}
	case len(o.Errors) > 0:
		first := slices.Min(slices.Collect(maps.Keys(o.Errors)))
		return fault{err: fmt.Errorf("%d quantities failed, such as %s: %w", len(o.Errors), first, o.Errors[first])}
	}
	return fault{}
}

// update takes the outcome of a poll's run.
func (m *meterState) update(poll string, f fault) {
	if !f.total && m.faults[poll].total {
		// An outage has ended, and with it what other polls saw of it.
		maps.DeleteFunc(m.faults, func(_ string, other fault) bool { return other.total })
	}
	delete(m.faults, poll)
	if f.err != nil {
		if m.faults == nil {
			m.faults = map[string]fault{}
		}
		m.faults[poll] = f
	}
	m.err = f.err
	if m.err == nil && len(m.faults) > 0 {
		m.err = m.faults[slices.Min(slices.Collect(maps.Keys(m.faults)))].err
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

// noteMeter updates a meter's state, and tells the log and the hooks. It needs the mutex.
func (s *site) noteMeter(name, poll string, f fault) {
	h := s.host
	m := s.meters[name]
	m.update(poll, f)
	if s.polls[poll] == nil { // a reload has ended the poll, so no later run will clear its fault
		delete(m.faults, poll)
	}
	if f.err != nil {
		h.report(s, "meter", name, f.err)
	}
	news := s.setAlarm("meter", name, m.err)
	switch {
	case news && m.err == nil:
		h.Log.Info("meter is back", "site", s.def.Name, "meter", name)
	case !news && f.total && !m.silenceTold:
		s.alarm("meter", name, f.err) // an alarm for one bad register must not hide this
	}
	m.silenceTold = m.err != nil && (m.silenceTold || f.total)
}
