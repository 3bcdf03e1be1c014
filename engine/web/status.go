package web

import (
	"context"
	"net/http"

	"meterhost/engine/api"
)

func (s *Server) status(context.Context, params) (answer, error) {
	return jsonAnswer(s.source.Status())
}

// siteSummary has counts in place of meters, so it stays small for any site.
type siteSummary struct {
	api.SiteStatus
	// Meters counts them by state.
	Meters map[api.State]int `json:"meters"`
}

func (s *Server) overview(context.Context, params) (answer, error) {
	status := s.source.Status()
	sites, err := s.sites(status)
	if err != nil {
		return answer{}, err
	}
	summaries := []siteSummary{}
	for _, site := range sites {
		meters, err := s.metersOf(site)
		if err != nil {
			return answer{}, err
		}
		counts := map[api.State]int{}
		for _, m := range meters {
			counts[m.State]++
		}
		site.Timezone = zoneName(site.Timezone)
		site.Polls = orEmpty(site.Polls)
		site.Jobs = orEmpty(site.Jobs)
		site.Targets = orEmpty(site.Targets)
		summaries = append(summaries, siteSummary{site, counts})
	}
	status.Time = s.source.Now()
	status.Problems = orEmpty(status.Problems)
	status.Buses = orEmpty(status.Buses)
	status.Errors = orEmpty(status.Errors)
	return jsonAnswer(struct {
		api.Status
		Sites     []siteSummary `json:"sites"`
		Protected bool          `json:"protected"`
	}{status, summaries, s.guard.token != ""})
}

// orEmpty keeps an empty list from becoming null in JSON.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// health needs no token, so it tells one word. A dead meter does not fail it
// unless asked, since a supervisor's restart would not cure that.
func (s *Server) health(_ context.Context, p params) (answer, error) {
	strict := p.flag("strict")
	if p.err != nil {
		return answer{}, p.err
	}
	status := s.source.Status()
	state := api.OK
	switch {
	case !status.Running || status.Store.Held > 0:
		state = api.Failing
	case len(status.Problems) > 0:
		state = api.Degraded
	}
	a, err := jsonAnswer(map[string]api.State{"state": state})
	if state == api.Failing || strict && state != api.OK {
		a.status = http.StatusServiceUnavailable
	}
	return a, err
}
