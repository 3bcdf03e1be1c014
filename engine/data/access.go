package data

import (
	"meterhost/engine/api"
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
	api.Bills.Handle(h, a.bills)
	api.CheckTerms.Handle(h, f.CheckTerms)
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

func (a access) view() (view, error) {
	db, err := a.Existing()
	return view{Store: db, unhosted: a.caller.Unhosted()}, err
}

func (a access) reader() (Reader, error) {
	db, err := a.view()
	return Reader{db: db}, err
}
