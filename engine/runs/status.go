package runs

import (
	"fmt"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/engine/definition"
	"meterhost/store/problem"
)

// Describe fills in the meters, polls and jobs of a site's status. It returns a line for
// each poll that is losing readings. A poll's last error is not among those, since it is
// that of a meter or the store.
func (r *Runner) Describe(status *api.SiteStatus) (losses []string) {
	if r.site == nil {
		return nil
	}
	for _, m := range r.site.Meters {
		status.Meters = append(status.Meters, r.describeMeter(m))
	}
	elapsed := r.Clock.Elapsed()
	for _, p := range r.polls {
		trouble := p.trouble(elapsed)
		if trouble == nil {
			trouble = p.unreportedSkip()
		}
		status.Polls = append(status.Polls, p.describe(trouble))
		if trouble != nil {
			losses = append(losses, fmt.Sprintf("%s: poll %s: %s", r.site.Name, p.status.Name, trouble))
		}
	}
	for _, j := range r.jobs {
		described := j.describe(j.trouble(elapsed))
		described.WaitsForPoll = j.waitsForPoll()
		status.Jobs = append(status.Jobs, described)
	}
	slices.SortFunc(status.Meters, func(a, b api.MeterStatus) int { return strings.Compare(a.Name, b.Name) })
	slices.SortFunc(status.Jobs, func(a, b api.RunStatus) int { return strings.Compare(a.Name, b.Name) })
	return losses
}

func (r *Runner) describeMeter(m *definition.Meter) api.MeterStatus {
	status := api.MeterStatus{Name: m.Name, Model: m.ModelName(), Tags: m.TagsAt(r.Clock.Now()), State: api.Waiting}
	if m.OnBus != nil {
		status.Bus = m.OnBus.URL().Port().Name()
		status.Address = m.OnBus.Address()
		status.Health = m.OnBus.Health()
	}
	if polled := r.meters[m.Name]; polled != nil {
		status.Polled = true
		status.State = polled.state
		status.Serial = polled.serial
		status.LastReading = polled.lastReading
		status.Error = problem.From(polled.err)
	}
	return status
}

// describe shows a trouble on a poll or job whose last run had no error of its own.
func (rec *record) describe(trouble error) api.RunStatus {
	status := rec.status
	status.Next = rec.timetable.Next()
	if trouble != nil && status.Error == nil {
		status.State = api.Degraded
		status.Error = problem.From(trouble)
	}
	return status
}
