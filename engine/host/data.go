package host

import (
	"context"
	"fmt"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/csvfile"
	"meterhost/store/reading"
)

func (s *Session) importFile(ctx context.Context, options csvfile.ImportOptions) (report api.Imported, err error) {
	db, err := s.host.Store(true)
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
		streams.Progress(fmt.Sprintf("%d rows, %d%%", p.Rows, 100*p.Bytes/max(p.Total, 1)))
	}
	if report.ImportReport, err = db.Import(ctx, file.Next); err != nil {
		return report, err
	}
	if err := s.host.declareImported(db, file.NewSites()); err != nil {
		return report, err
	}
	report.Notes = file.Notes()
	return report, nil
}

// declareImported stores the zones of the sites that were new when an import began. A
// script that has been loaded since then has the say over its own.
func (h *Host) declareImported(db *store.Store, sites []reading.Site) error {
	h.catalogMu.Lock()
	defer h.catalogMu.Unlock()
	for _, site := range sites {
		if h.holder(site.Name) != nil {
			continue
		}
		if err := db.Declare(site, nil); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) backup(ctx context.Context, _ api.None) (int64, error) {
	db, err := s.host.Store(false)
	if err != nil {
		return 0, err
	}
	return db.Backup(ctx, api.StreamsOf(ctx).Out)
}

// verify does not open a store that is closed, since it may be too damaged for that.
func (s *Session) verify(ctx context.Context, salvageDir string) (store.Report, error) {
	h := s.host
	h.storeMu.Lock()
	db := h.opened
	h.storeMu.Unlock()
	if db == nil {
		return store.VerifyFolder(ctx, h.Dir, salvageDir)
	}
	return db.Verify(ctx, salvageDir)
}
