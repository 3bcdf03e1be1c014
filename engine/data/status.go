package data

import (
	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/reading"
	"time"
)

// Describe fills in a status from the store alone, for a folder on which no host runs.
func (f *Folder) Describe(status *api.Status) error {
	if !f.hasStore() {
		return nil
	}
	db, err := f.Existing()
	if err != nil {
		return err
	}
	status.Store = db.Health()
	status.Problems = append(status.Problems, status.Store.Warnings...)
	sites, err := db.Sites()
	if err != nil {
		return err
	}
	for _, site := range sites {
		described, err := describeSite(db, site, f.config.Clock.Now())
		if err != nil {
			return err
		}
		status.Sites = append(status.Sites, described)
	}
	return nil
}

func describeSite(db *store.Store, site reading.Site, now time.Time) (api.SiteStatus, error) {
	status := api.NewSiteStatus(site.Name)
	status.Timezone = site.Timezone
	meters, err := db.Meters(site.Name)
	if err != nil {
		return status, err
	}
	for _, m := range meters {
		latest, _, err := db.Latest(m.Site, m.Name)
		if err != nil {
			return status, err
		}
		status.Meters = append(status.Meters, api.MeterStatus{
			Name:        m.Name,
			Model:       m.Model,
			Tags:        m.At(now).Tags,
			State:       api.Waiting,
			Serial:      latest.Serial,
			LastReading: latest.Time,
		})
	}
	return status, nil
}
