package host

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// report logs a failure of a site, or with nil of the host, and keeps it for the status.
// It needs the mutex.
func (h *Host) report(s *site, kind, name string, err error) {
	if s == nil {
		h.reportFor("", kind, name, err)
	} else {
		h.reportFor(s.name(), kind, name, err)
	}
}

// reportFor is report for a site that need not be hosted.
func (h *Host) reportFor(site, kind, name string, err error) {
	var attrs []any
	if site != "" {
		attrs = append(attrs, "site", site)
	}
	if name != "" {
		attrs = append(attrs, kind, name)
	}
	h.failed = true
	h.addIncident(site, kind, name, err)
	if !h.Simulate { // a rehearsal lists them at its end
		h.Log.Error(kind+" failed", append(attrs, "code", string(problem.CodeOf(err)), "error", err.Error())...)
	}
}

// addIncident puts an error among the recent ones. One that comes again is counted.
func (h *Host) addIncident(site, kind, name string, err error) {
	const kept = 50
	in := api.Incident{Time: h.Clock.Now(), Site: site, Kind: kind, Name: name, Error: problem.From(err), Count: 1}
	if i := slices.IndexFunc(h.incidents, func(old api.Incident) bool {
		return old.Site == in.Site && old.Kind == kind && old.Name == name && old.Error.Code == in.Error.Code
	}); i >= 0 {
		in.Count += h.incidents[i].Count
		h.incidents = slices.Delete(h.incidents, i, i+1)
	}
	h.incidents = slices.Insert(h.incidents[:min(len(h.incidents), kept-1)], 0, in)
}

func (s *Session) status(context.Context, api.None) (api.Status, error) {
	if status := s.host.Status(); status.Running {
		return status, nil
	}
	return s.host.storedStatus()
}

// Status returns the state of the host.
func (h *Host) Status() api.Status {
	h.mu.Lock()
	status := api.Status{
		Version: h.Version, Time: h.Clock.Now(), Running: h.paths != nil, Started: h.started,
		Problems: []string{}, Sites: []api.SiteStatus{}, Buses: []api.BusStatus{}, Errors: append([]api.Incident{}, h.incidents...),
	}
	if err := h.clockTrouble(); err != nil {
		status.Problems = append(status.Problems, err.Error())
	}
	if status.Running && len(h.sites) == 0 {
		status.Problems = append(status.Problems, "there is no site script in "+strings.Join(h.paths, ", "))
	}
	var targets [][]*target
	var losses [][]string
	for _, s := range h.sites {
		status.Sites = append(status.Sites, s.status())
		targets = append(targets, s.targets)
		losses = append(losses, s.losses())
	}
	outdated := h.outdatedStoreError
	h.mu.Unlock()
	if !status.Running {
		return status
	}
	for i := range status.Sites {
		site := &status.Sites[i]
		for _, t := range targets[i] {
			site.Targets = append(site.Targets, t.Status())
		}
		troubles := append(problemsOf(site), losses[i]...)
		status.Problems = append(status.Problems, troubles...)
		if site.State == api.OK && len(troubles) > 0 {
			site.State = api.Degraded
		}
	}
	slices.SortFunc(status.Sites, func(a, b api.SiteStatus) int { return strings.Compare(a.Name, b.Name) })
	status.Buses, status.Store = h.busStatus(), h.opened.Health()
	for _, bus := range status.Buses {
		if bus.Error != nil {
			status.Problems = append(status.Problems, fmt.Sprintf("bus %s: %s", bus.Name, bus.Error))
		}
	}
	status.Problems = append(status.Problems, status.Store.Warnings...)
	failed := status.Store.LastErrorTime
	failedLately := status.Time.Sub(failed).Abs() < 2*time.Minute && !failed.Equal(outdated)
	if status.Store.Held > 0 || failedLately {
		status.Problems = append(status.Problems, "store: "+status.Store.LastError)
	}
	return status
}

func (s *site) status() api.SiteStatus {
	status := api.NewSiteStatus(s.name())
	status.Path, status.State, status.Loaded, status.Restarts = s.path, api.OK, s.loaded, s.restarts
	if status.Error = problem.From(cmp.Or(s.crash, s.loadErr)); status.Error != nil {
		status.State = api.Failing
	}
	if s.def == nil {
		if status.Error == nil {
			status.State = api.Waiting
		}
		return status
	}
	status.Timezone = s.def.Timezone
	status.DroppedAlarms = s.alarms.dropped
	for _, d := range s.def.devices {
		m := api.MeterStatus{Name: d.Name, Tags: d.Tags, State: api.Waiting}
		if d.Bus != "" {
			spec, unit, l := s.host.lines.place(d)
			m.Bus, m.Unit, m.Health = spec.Name(), int(unit), l.UnitHealth(unit)
		}
		if d.model != nil {
			m.Model = d.model.Name
		}
		if state := s.meters[d.Name]; state != nil {
			m.Polled, m.State, m.Serial, m.LastReading, m.Error = true, state.state, state.serial, state.last, problem.From(state.err)
		}
		status.Meters = append(status.Meters, m)
	}
	elapsed := s.host.Clock.Elapsed()
	for _, p := range s.def.polls {
		state := s.polls[p.key]
		status.Polls = append(status.Polls, withTrouble(state.RunStatus, state.problem(elapsed)))
	}
	for _, j := range s.jobs {
		status.Jobs = append(status.Jobs, withTrouble(j.RunStatus, j.trouble(elapsed)))
	}
	slices.SortFunc(status.Meters, func(a, b api.MeterStatus) int { return strings.Compare(a.Name, b.Name) })
	slices.SortFunc(status.Jobs, func(a, b api.RunStatus) int { return strings.Compare(a.Name, b.Name) })
	return status
}

// withTrouble shows a trouble on a poll or job whose last run had no error of its own.
func withTrouble(r api.RunStatus, trouble error) api.RunStatus {
	if trouble != nil && r.Error == nil {
		r.State = api.Degraded
		r.Error = problem.From(trouble)
	}
	return r
}

// losses lists the readings and alarms that a site is losing. A poll's last error is
// not among them, since it is that of a meter or the store. It needs the mutex.
func (s *site) losses() (problems []string) {
	if s.def == nil {
		return nil
	}
	for _, p := range s.def.polls {
		state := s.polls[p.key]
		if err := state.problem(s.host.Clock.Elapsed()); err != nil {
			problems = append(problems, fmt.Sprintf("%s: poll %s: %s", s.def.Name, state.Name, err))
		}
	}
	if err := s.backlogError(); err != nil {
		problems = append(problems, fmt.Sprintf("%s: onError: %s", s.def.Name, err))
	}
	return problems
}

func problemsOf(site *api.SiteStatus) (problems []string) {
	add := func(what string, err *problem.Error) {
		if err != nil {
			problems = append(problems, fmt.Sprintf("%s: %s: %s", site.Name, what, err))
		}
	}
	add("script", site.Error)
	for _, m := range site.Meters {
		add("meter "+m.Name, m.Error)
	}
	for _, j := range site.Jobs {
		add("job "+j.Name, j.Error)
	}
	for _, t := range site.Targets {
		add(t.Name, t.Error)
	}
	return problems
}

// storedStatus is what can be said of a data folder with no host.
func (h *Host) storedStatus() (api.Status, error) {
	status := h.Status()
	status.Started, status.Problems = time.Time{}, []string{"no host is running on " + h.Dir}
	err := h.data.Describe(&status)
	return status, err
}
