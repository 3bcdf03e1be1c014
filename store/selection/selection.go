// Package selection owns the part that all queries of stored data share: which site,
// meters and quantities, and which range of time. It turns the user's words into sites,
// meters, zones and times, and words the errors. Where callers differ in what they
// accept, they say so in their Rules.
//
// It reads no readings, knows nothing of bills, files or HTTP, and never asks for the time.
package selection

import (
	"time"

	"meterhost/store/period"
	"meterhost/store/reading"
)

// Selection is a user's choice of stored data.
type Selection struct {
	// Site is empty for all sites, each in its own zone.
	Site string `json:"site,omitempty"`
	// Meters are names, or patterns with *. None means all.
	Meters []string `json:"meters,omitempty"`
	// Quantities are names, or patterns with *. Each kind of query has its own default.
	Quantities []string `json:"quantities,omitempty"`
	// Period is as for period.Parse. It cannot be combined with From or To.
	Period string `json:"period,omitempty"`
	// StartDay is the day on which months begin.
	StartDay int `json:"startDay,omitempty"`
	// From and To are times or periods, as for period.ParseStart. To is not included.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	// Timezone overrides the sites' zones.
	Timezone string `json:"timezone,omitempty"`
}

// Rules say what one kind of query accepts. The zero value accepts the most.
type Rules struct {
	// OneSite needs a site's name, unless there is only one site.
	OneSite bool
	// Names says what the words in Meters stand for.
	Names NameRule
	// StoredQuantities refuses a quantity of the vocabulary that has no readings yet.
	StoredQuantities bool
	// Range says which ends of the range may be left out.
	Range RangeRule
	// MaxDays is the longest range, or 0 for any. It does not go with OpenRange.
	MaxDays int
	// MaxDaysHint tells the user what to do about a longer range.
	MaxDaysHint string
}

// Catalog lists what there is to select from.
type Catalog interface {
	Sites() ([]reading.Site, error)
	Meters(site string) ([]reading.Meter, error)
}

// Site is what a selection comes to at one site.
type Site struct {
	Name string
	Zone *time.Location
	// Period has the zero time for an end that is open.
	Period period.Period
	// Meters are the selected ones among AllMeters, in the catalog's order. There may be none.
	Meters    []reading.Meter
	AllMeters []reading.Meter
}

// Resolve checks a selection's site, range and meters, and returns what it comes to at
// each selected site. Only the caller knows which quantities its meters have, so those
// are left to CheckQuantities.
func (r Rules) Resolve(catalog Catalog, s Selection, now time.Time) ([]Site, error) {
	all, err := catalog.Sites()
	if err != nil {
		return nil, err
	}
	chosen, err := r.Sites(all, s.Site)
	if err != nil {
		return nil, err
	}
	sites := make([]Site, len(chosen))
	for i, site := range chosen {
		sites[i], err = r.ResolveTimes(site, s, now)
		if err != nil {
			return nil, err
		}
		sites[i].AllMeters, err = catalog.Meters(site.Name)
		if err != nil {
			return nil, err
		}
	}
	if err := r.chooseMeters(sites, s.Meters); err != nil {
		return nil, err
	}
	return sites, nil
}
