package host

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// Status returns the state of the host.
func (h *Host) Status() api.Status {
	h.mu.Lock()
	paths := h.paths
	sites := h.sites
	h.mu.Unlock()
	status := api.Status{
		Version:  h.Version,
		Time:     h.Clock.Now(),
		Running:  paths != nil,
		Started:  h.started,
		Problems: []string{},
		Sites:    []api.SiteStatus{},
		Buses:    []api.BusStatus{},
		Errors:   h.incidents.Recent(),
	}
	if !status.Running {
		return status
	}

	if err := h.keeper.Trouble(); err != nil {
		status.Problems = append(status.Problems, err.Error())
	}
	if len(sites) == 0 {
		status.Problems = append(status.Problems, "there is no site script in "+strings.Join(paths, ", "))
	}
	for _, s := range sites {
		site, problems := s.status()
		status.Sites = append(status.Sites, site)
		status.Problems = append(status.Problems, problems...)
	}
	slices.SortFunc(status.Sites, func(a, b api.SiteStatus) int { return strings.Compare(a.Name, b.Name) })
	status.Buses = h.buses.Status()
	for _, bus := range status.Buses {
		if bus.Error != nil {
			status.Problems = append(status.Problems, fmt.Sprintf("bus %s: %s", bus.Name, bus.Error))
		}
	}
	h.describeStore(&status)
	return status
}

func (h *Host) describeStore(status *api.Status) {
	const lately = 2 * time.Minute
	health := h.store.Health()
	status.Store = health
	status.Problems = append(status.Problems, health.Warnings...)
	failedAt := health.LastErrorTime
	failedLately := status.Time.Sub(failedAt).Abs() < lately && !h.keeper.StaleStoreError(failedAt)
	if health.Held > 0 || failedLately {
		status.Problems = append(status.Problems, "store: "+health.LastError)
	}
}

// statusOrStored is Status or, for a command with no host, what the store can tell.
func (h *Host) statusOrStored() (api.Status, error) {
	status := h.Status()
	if status.Running {
		return status, nil
	}
	status.Started = time.Time{}
	status.Problems = []string{"no host is running on " + h.Dir}
	err := h.data.Describe(&status)
	return status, err
}

// status also returns a line for each thing that needs attention. It takes the lock.
func (s *site) status() (api.SiteStatus, []string) {
	s.mu.Lock()
	status, losses := s.describe()
	targets := s.targets
	s.mu.Unlock()

	for _, t := range targets {
		status.Targets = append(status.Targets, t.Status())
	}
	problems := append(errorsOf(status), losses...)
	if status.State == api.OK && len(problems) > 0 {
		status.State = api.Degraded
	}
	return status, problems
}

// describe also returns a line for each way in which readings or alarms are being lost.
func (s *site) describe() (status api.SiteStatus, losses []string) {
	status = api.NewSiteStatus(s.name())
	status.Path = s.path
	status.Restarts = s.restarts
	if s.running != nil {
		status.State = api.OK
		status.Timezone = s.running.Timezone
		status.Loaded = s.running.loadedAt
	}
	status.Error = problem.From(s.lastLoad.err)
	if s.crash != nil {
		status.Error = problem.From(s.crash)
	}
	if status.Error != nil {
		status.State = api.Failing
	}

	losses = s.runner.Describe(&status)
	status.DroppedAlarms = s.alarms.Dropped()
	if err := s.alarms.Backlog(); err != nil {
		losses = append(losses, fmt.Sprintf("%s: onError: %s", s.name(), err))
	}
	return status, losses
}

func errorsOf(site api.SiteStatus) (lines []string) {
	add := func(what string, err *problem.Error) {
		if err != nil {
			lines = append(lines, fmt.Sprintf("%s: %s: %s", site.Name, what, err))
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
	return lines
}
