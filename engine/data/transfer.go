package data

import (
	"context"
	"fmt"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/csvfile"
)

// importFile stores the CSV in the call's input.
func (f *Folder) importFile(ctx context.Context, options csvfile.ImportOptions) (report api.Imported, err error) {
	db, err := f.Writable()
	if err != nil {
		return report, err
	}
	streams := api.StreamsOf(ctx)
	file, err := csvfile.NewImporter(streams.In, options, db)
	if err != nil {
		return report, err
	}
	defer file.Close()
	file.Progress = func(p csvfile.Progress) {
		percent := 100 * p.Bytes / max(p.Total, 1)
		streams.Progress(fmt.Sprintf("%d rows, %d%%", p.Rows, percent))
	}
	report.ImportReport, err = db.Import(ctx, file.Next)
	if err != nil {
		return report, err
	}
	if err := f.declareImported(file.NewSites()); err != nil {
		return report, err
	}
	report.Notes = file.Notes()
	return report, nil
}

// backup writes a copy of the store to the call's output, and returns its size.
func (f *Folder) backup(ctx context.Context, _ api.None) (int64, error) {
	db, err := f.Existing()
	if err != nil {
		return 0, err
	}
	return db.Backup(ctx, api.StreamsOf(ctx).Out)
}

// verify does not open a store that is closed, since it may be too damaged for that.
func (f *Folder) verify(ctx context.Context, salvageDir string) (store.Report, error) {
	db := f.Opened()
	if db == nil {
		return store.VerifyFolder(ctx, f.config.Dir, salvageDir)
	}
	return db.Verify(ctx, salvageDir)
}
