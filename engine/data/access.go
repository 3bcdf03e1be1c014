package data

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/reading"
)

// Caller is who asks. Its site's name is settled by the first question about it.
type Caller interface {
	SiteName() string
	// Unhosted returns what the caller has declared and no host runs, or nil.
	Unhosted() *Declaration
	// ExportDir replaces the folder's, unless it is empty.
	ExportDir() string
}

// access is the folder as one caller uses it.
type access struct {
	*Folder
	caller Caller
}

// Serve gives a caller the operations on stored data.
func (f *Folder) Serve(h api.Handlers, caller Caller) {
	a := access{f, caller}
	api.GetState.Handle(h, a.getState)
	api.SetState.Handle(h, a.setState)
	api.Latest.Handle(h, a.latest)
	api.Readings.Handle(h, a.readings)
	api.Billing.Handle(h, a.billing)
	api.ExportReadings.Handle(h, a.exportReadings)
	api.ExportBilling.Handle(h, a.exportBilling)
	api.ExportTable.Handle(h, a.exportTable)
	api.Import.Handle(h, f.importFile)
	api.Correct.Handle(h, a.correct)
	api.Corrections.Handle(h, a.corrections)
	api.Withdraw.Handle(h, f.withdraw)
	api.Backup.Handle(h, f.backup)
	api.Verify.Handle(h, f.verify)
	api.Audit.Handle(h, f.auditLog)
}

// view is the store as a caller sees it. A site that is not hosted, at the REPL or
// while its script loads, lies over the catalog and never enters it: its
// multipliers must not reach anybody else's bill.
type view struct {
	*store.Store
	// unhosted is nil if there is nothing to lay over.
	unhosted *Declaration
}

func (a access) view() (view, error) {
	db, err := a.Existing()
	return view{db, a.caller.Unhosted()}, err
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
