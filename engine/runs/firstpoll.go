package runs

import (
	"slices"

	"meterhost/engine/api"
	"meterhost/engine/definition"
)

// A bill for a month that ended in an outage needs a reading from after the month's end.
// So after a start, a job that catches up comes after a run of each poll. That run is made
// at once, since the poll's own time may be days away.

// startFirstPolls starts the polls that have yet to read their meters. It does so once for
// each, so that a dead meter does not add a run to every job.
func (r *Runner) startFirstPolls() {
	isUnread := func(m *definition.Meter) bool { return r.meters[m.Name].state == api.Failing }
	for _, p := range r.polls {
		if p.awaited {
			continue
		}
		p.awaited = true
		needed := !p.begun || slices.ContainsFunc(p.declared.Meters, isUnread)
		if needed && len(p.underWay) == 0 {
			r.startPoll(p)
		}
		for _, run := range p.underWay {
			run.awaited = true
		}
	}
}

// PollsUnderWay returns a channel for each run of a poll, which is closed when that has ended.
func (r *Runner) PollsUnderWay() (ends []<-chan struct{}) {
	for _, p := range r.polls {
		for _, run := range p.underWay {
			ends = append(ends, run.done)
		}
	}
	return ends
}

// waitsForPoll reports whether the job is due, and a poll that comes first has not ended.
func (j *job) waitsForPoll() bool {
	for _, ended := range j.pollsAhead {
		select {
		case <-ended:
		default:
			return true
		}
	}
	return false
}
