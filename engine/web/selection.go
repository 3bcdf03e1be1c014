package web

import (
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// rules say what the routes accept. They are stricter than those of the commands: the
// page links to meters by name, and anybody's query must not keep the host busy for long.
func (s *Server) rules() selection.Rules {
	return selection.Rules{
		OneSite:          true,
		Names:            selection.ExactNames,
		StoredQuantities: true,
		Range:            selection.UntilNow,
		MaxDays:          s.limits.days,
		MaxDaysHint:      narrowHint,
	}
}

// selectionParams are the parameters that params.selection reads on every route with a range.
var selectionParams = []string{"site", "meter", "quantity", "period", "from", "to"}

// selection reads the parameters that select stored data. Those that a route does not
// take have been refused by now.
func (p *params) selection() selection.Selection {
	return selection.Selection{
		Site:       p.text("site"),
		Meters:     p.values["meter"],
		Quantities: p.values["quantity"],
		Period:     p.text("period"),
		StartDay:   p.number("startDay", 0, 1, 31),
		From:       p.text("from"),
		To:         p.text("to"),
	}
}

// resolve checks a selection's site, meters and range against what the page lists. That
// is more than the catalog has, and long to list, so the meters are looked up only if named.
func (s *Server) resolve(sel selection.Selection, now time.Time) (selection.Site, error) {
	site, err := s.findSite(sel.Site)
	if err != nil {
		return selection.Site{}, err
	}
	if len(sel.Meters) > 0 {
		meters, err := s.metersOf(site)
		if err != nil {
			return selection.Site{}, err
		}
		if err := s.checkMeters(sel.Meters, meters); err != nil {
			return selection.Site{}, err
		}
	}
	resolved, err := s.rules().ResolveTimes(reading.Site{Name: site.Name, Timezone: site.Timezone}, sel, now)
	if err != nil {
		return selection.Site{}, err
	}
	for _, name := range sel.Meters {
		resolved.Meters = append(resolved.Meters, reading.Meter{Site: site.Name, Name: name})
	}
	return resolved, nil
}

// findSite returns the named site. The only site needs no name.
func (s *Server) findSite(name string) (api.SiteStatus, error) {
	statuses, err := s.sites(s.source.Status())
	if err != nil {
		return api.SiteStatus{}, err
	}
	sites := make([]reading.Site, len(statuses))
	for i, status := range statuses {
		sites[i].Name = status.Name
	}
	chosen, err := s.rules().Sites(sites, name)
	if err != nil {
		return api.SiteStatus{}, err
	}
	site := statuses[slices.Index(sites, chosen[0])]
	site.Timezone = zoneName(site.Timezone)
	return site, nil
}

func (s *Server) checkMeters(wanted []string, meters []meter) error {
	names := make([]string, len(meters))
	for i, m := range meters {
		names[i] = m.Name
	}
	return s.rules().CheckMeters(wanted, names)
}
