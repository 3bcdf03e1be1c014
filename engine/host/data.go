package host

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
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
	for _, site := range file.NewSites() {
		if err := db.Declare(site, nil); err != nil {
			return report, err
		}
	}
	report.Notes = file.Notes()
	return report, nil
}

func (s *Session) backup(ctx context.Context, _ api.None) (int64, error) {
	db, err := s.host.Store(false)
	if err != nil {
		return 0, err
	}
	return db.Backup(ctx, api.StreamsOf(ctx).Out)
}

// verify checks the file itself if it is closed, and a copy if it is in use.
func (s *Session) verify(ctx context.Context, salvageDir string) (store.Report, error) {
	h := s.host
	h.storeMu.Lock()
	db := h.opened
	h.storeMu.Unlock()
	if db == nil {
		return store.Verify(ctx, filepath.Join(h.Dir, store.FileName), salvageDir)
	}
	const pattern = ".verify-*"
	leftovers, _ := filepath.Glob(filepath.Join(h.Dir, pattern)) // of a host that was killed
	for _, path := range leftovers {
		if info, err := os.Stat(path); err == nil && time.Since(info.ModTime()) > 24*time.Hour {
			os.Remove(path)
		}
	}
	file, err := os.CreateTemp(h.Dir, pattern)
	if err != nil {
		return store.Report{}, problem.New(problem.Storage, "cannot make the copy to verify: %w", err).WithHint("free some space, or stop the host")
	}
	defer os.Remove(file.Name())
	_, err = db.Backup(ctx, file)
	if err = cmp.Or(err, file.Close()); err != nil {
		return store.Report{}, err
	}
	return store.Verify(ctx, file.Name(), salvageDir)
}
