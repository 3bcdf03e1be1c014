package data

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"meterhost/store"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// view is the store as a caller sees it. A site that is not hosted, at the REPL or
// while its script loads, lies over the catalog and never enters it: its
// multipliers must not reach anybody else's bill.
type view struct {
	*store.Store
	// unhosted is nil if there is nothing to lay over.
	unhosted *Declaration
}

func (v view) Sites() ([]reading.Site, error) {
	sites, err := v.Store.Sites()
	if v.unhosted == nil || err != nil {
		return sites, err
	}
	own := v.unhosted.Site
	i, stored := slices.BinarySearchFunc(sites, own.Name, func(s reading.Site, name string) int {
		return strings.Compare(s.Name, name)
	})
	if !stored {
		return slices.Insert(sites, i, own), nil
	}
	sites[i].Timezone = cmp.Or(own.Timezone, sites[i].Timezone)
	return sites, nil
}

func (v view) Meters(site string) ([]reading.Meter, error) {
	stored, err := v.Store.Meters(site)
	if v.unhosted == nil || site != v.unhosted.Site.Name || err != nil {
		return stored, err
	}
	return v.unhosted.over(stored, time.Time{}), nil
}

// sitesNamed returns the named site, or all if the name is empty.
func (v view) sitesNamed(name string) ([]reading.Site, error) {
	sites, err := v.Sites()
	if err != nil {
		return nil, err
	}
	return selection.Rules{}.Sites(sites, name)
}
