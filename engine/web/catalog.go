package web

import (
	"cmp"
	"context"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/data"
	"meterhost/store/period"
	"meterhost/store/reading"
)

// stored is the state of a site or meter that the store knows and no script declares.
const stored api.State = "stored"

// sites lists the hosted sites and those that only the store knows, by name.
func (s *Server) sites(status api.Status) ([]api.SiteStatus, error) {
	inStore, err := s.reader.Sites()
	if err != nil {
		return nil, err
	}
	byName := map[string]api.SiteStatus{}
	for _, site := range inStore {
		byName[site.Name] = api.SiteStatus{Name: site.Name, Timezone: site.Timezone, State: stored}
	}
	for _, site := range status.Sites {
		site.Timezone = cmp.Or(site.Timezone, byName[site.Name].Timezone)
		byName[site.Name] = site
	}
	sites := slices.Collect(maps.Values(byName))
	slices.SortFunc(sites, func(a, b api.SiteStatus) int { return cmp.Compare(a.Name, b.Name) })
	return sites, nil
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
	Multiplier reading.Decimal    `json:"multiplier,omitzero"`
	Add        []string           `json:"add,omitempty"`
	Subtract   []string           `json:"subtract,omitempty"`
	Values     []data.LatestValue `json:"values"`
}

func namesOf(parts []reading.Part) (names []string) {
	for _, part := range parts {
		names = append(names, part.String())
	}
	return names
}

// metersOf lists a site's hosted and stored meters by name, without their values.
func (s *Server) metersOf(site api.SiteStatus) ([]meter, error) {
	inStore, err := s.reader.Meters(site.Name)
	if err != nil {
		return nil, err
	}
	meters := make([]meter, len(inStore))
	indexes := make(map[string]int, len(inStore))
	for i, m := range inStore {
		m = m.At(s.source.Now())
		indexes[m.Name] = i
		meters[i] = meter{
			MeterStatus: api.MeterStatus{Name: m.Name, Model: m.Model, Tags: m.Tags, State: stored},
			Multiplier:  m.Multiplier,
			Add:         namesOf(m.Add),
			Subtract:    namesOf(m.Subtract),
		}
	}
	for _, m := range site.Meters {
		if i, found := indexes[m.Name]; found {
			meters[i].MeterStatus = m
		} else {
			meters = append(meters, meter{MeterStatus: m})
		}
	}
	slices.SortFunc(meters, func(a, b meter) int { return cmp.Compare(a.Name, b.Name) })
	return meters, nil
}

// addLatest fills in a meter's latest values, with times in the zone of now.
func (s *Server) addLatest(ctx context.Context, site string, m *meter, patterns []string, now time.Time) error {
	latest, err := s.reader.Latest(ctx, site, m.Name, patterns, now)
	if err != nil {
		return err
	}
	m.Values = orEmpty(latest.Values)
	if m.State == api.Failing {
		for i := range m.Values {
			m.Values[i].Stale = true
		}
	}
	if latest.Time.IsZero() {
		return nil
	}
	if m.LastReading.IsZero() {
		m.LastReading = latest.Time
	}
	m.LastReading = m.LastReading.In(now.Location())
	m.Serial = cmp.Or(m.Serial, latest.Serial)
	return nil
}
