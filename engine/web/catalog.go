package web

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// stored is the state of a site or meter that the store knows and no script declares.
const stored api.State = "stored"

// sites lists the hosted sites and those that only the store knows, by name.
func (s *Server) sites(status api.Status) ([]api.SiteStatus, error) {
	kept, err := s.source.Store.Sites()
	byName := map[string]api.SiteStatus{}
	for _, site := range kept {
		byName[site.Name] = api.SiteStatus{Name: site.Name, Timezone: site.Timezone, State: stored}
	}
	for _, site := range status.Sites {
		site.Timezone = cmp.Or(site.Timezone, byName[site.Name].Timezone)
		byName[site.Name] = site
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b api.SiteStatus) int { return cmp.Compare(a.Name, b.Name) }), err
}

// site finds the site that a query names. The only site needs no name.
func (s *Server) site(p *params) (api.SiteStatus, *time.Location, error) {
	name := p.text("site")
	sites, err := s.sites(s.source.Status())
	if err != nil {
		return api.SiteStatus{}, nil, err
	}
	var names []string
	for _, site := range sites {
		if site.Name == name || name == "" && len(sites) == 1 {
			zone, err := period.Zone(zoneName(site.Timezone))
			return site, zone, err
		}
		names = append(names, site.Name)
	}
	switch {
	case len(sites) == 0:
		err = problem.Invalidf("there is no site yet").WithHint("run a site script, or import readings")
	case name == "":
		err = problem.Invalidf("there are %d sites", len(sites)).WithHint("name one, as in site=%s", names[0])
	default:
		err = problem.Unknown("site", name, names)
	}
	return api.SiteStatus{}, nil, err
}

// zoneName gives the machine's zone the name by which a browser knows it. It
// returns nothing where the system does not tell.
func zoneName(name string) string {
	if name != "" && name != "Local" {
		return name
	}
	name, set := os.LookupEnv("TZ")
	if !set {
		name, _ = os.Readlink("/etc/localtime")
	}
	if _, rest, found := strings.Cut(name, "zoneinfo/"); found {
		name = rest
	}
	if _, err := period.Zone(name); err != nil {
		return ""
	}
	return name
}

// meter is a meter as the API shows it.
type meter struct {
	api.MeterStatus
	Multiplier reading.Decimal `json:"multiplier,omitzero"`
	Add        []string        `json:"add,omitempty"`
	Subtract   []string        `json:"subtract,omitempty"`
	Values     []value         `json:"values"`
}

// metersOf lists a site's hosted and stored meters by name, without their values.
func (s *Server) metersOf(site api.SiteStatus) ([]meter, error) {
	kept, err := s.source.Store.Meters(site.Name)
	meters := make([]meter, len(kept))
	places := make(map[string]int, len(kept))
	for i, m := range kept {
		places[m.Name] = i
		meters[i] = meter{
			MeterStatus: api.MeterStatus{Name: m.Name, Model: m.Model, Tags: m.Tags, State: stored},
			Multiplier:  m.Multiplier, Add: m.Add, Subtract: m.Subtract,
		}
	}
	for _, m := range site.Meters {
		if i, found := places[m.Name]; found {
			meters[i].MeterStatus = m
		} else {
			meters = append(meters, meter{MeterStatus: m})
		}
	}
	slices.SortFunc(meters, func(a, b meter) int { return cmp.Compare(a.Name, b.Name) })
	return meters, err
}

// findMeter takes a name as it is, never as a pattern.
func findMeter(meters []meter, name string) (meter, error) {
	if name == "" {
		return meter{}, problem.Invalidf("the query needs a meter").WithHint("as in meter=main")
	}
	names := make([]string, len(meters))
	for i, m := range meters {
		if m.Name == name {
			return m, nil
		}
		names[i] = m.Name
	}
	return meter{}, problem.Unknown("meter", name, names)
}
