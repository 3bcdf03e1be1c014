package web

import (
	"context"
	"slices"
	"strings"

	"meterhost/engine/api"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// The length of a page of meters.
const (
	defaultMeters = 100
	maxMeters     = 1000
)

var meterStates = []string{
	string(api.OK), string(api.Degraded), string(api.Failing), string(api.Waiting), string(stored),
}

func (s *Server) meters(ctx context.Context, p params) (answer, error) {
	site, err := s.findSite(p.text("site"))
	if err != nil {
		return answer{}, err
	}
	zone, err := period.Zone(site.Timezone)
	if err != nil {
		return answer{}, err
	}
	offset := p.offset()
	limit := p.number("limit", defaultMeters, 1, maxMeters)
	filter := p.meterFilter()
	if p.err != nil {
		return answer{}, p.err
	}
	meters, err := s.metersOf(site)
	if err != nil {
		return answer{}, err
	}
	if filter.name != "" {
		if err := s.checkMeters([]string{filter.name}, meters); err != nil {
			return answer{}, err
		}
	}
	meters = slices.DeleteFunc(meters, func(m meter) bool { return !filter.passes(m) })

	page := meters[min(offset, len(meters)):]
	page = page[:min(limit, len(page))]
	now := s.source.Now().In(zone)
	for i := range page {
		if err := s.addLatest(ctx, site.Name, &page[i], p.values["quantity"], now); err != nil {
			return answer{}, err
		}
	}
	return jsonAnswer(map[string]any{"site": site.Name, "total": len(meters), "meters": orEmpty(page)})
}

// meterFilter narrows the list of meters. A field that is empty lets all pass.
type meterFilter struct {
	name string
	// search is in small letters.
	search string
	states []string
}

func (p *params) meterFilter() meterFilter {
	filter := meterFilter{name: p.text("meter"), search: strings.ToLower(p.text("search")), states: p.values["state"]}
	for _, state := range filter.states {
		if !slices.Contains(meterStates, state) {
			p.fail(problem.Unknown("state", state, meterStates))
		}
	}
	return filter
}

func (f meterFilter) passes(m meter) bool {
	hasName := f.name == "" || f.name == m.Name
	hasState := len(f.states) == 0 || slices.Contains(f.states, string(m.State))
	return hasName && hasState && m.mentions(f.search)
}

// mentions reports whether a text in small letters is part of what names the meter.
func (m meter) mentions(text string) bool {
	has := func(field string) bool { return strings.Contains(strings.ToLower(field), text) }
	for _, tag := range m.Tags {
		if has(tag) {
			return true
		}
	}
	return has(m.Name) || has(m.Model) || has(m.Serial) || has(m.Bus)
}
