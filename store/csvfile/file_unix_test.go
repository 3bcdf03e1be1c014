//go:build unix

package csvfile

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meterhost/store"
	"meterhost/store/problem"
)

func mustAll(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func writeWord(w io.Writer) error {
	_, err := io.WriteString(w, "word")
	return err
}

func storeIn(t *testing.T, dir string) *store.Store {
	t.Helper()
	db, err := store.Open(dir, store.Options{NoSync: true})
	mustAll(t, err)
	t.Cleanup(func() { mustAll(t, db.Close()) })
	return db
}

func backUp(db *store.Store, dir, path string) (Written, error) {
	return WriteFile(path, func(w io.Writer) error {
		_, err := db.Backup(context.Background(), w)
		return err
	}, FileOptions{BackupOf: dir})
}

func TestNoFileReplacesAStore(t *testing.T) {
	t.Chdir(t.TempDir())
	db := storeIn(t, "data")
	storeIn(t, "running")
	mustAll(t, storeIn(t, "stopped").Close())
	_, err := backUp(db, "data", "saved.db")
	mustAll(t, err,
		os.Symlink("data/meterhost.db", "soft.csv"),
		os.Link("data/meterhost.db", "hard.csv"),
		os.Link("running/meterhost.db", "running.csv"),
		os.Symlink("data", "folder"),
		os.Symlink("data/meterhost.sock", "dangling.csv"),
	)
	for _, path := range []string{
		"data/meterhost.db", "soft.csv", "hard.csv", "folder/meterhost.db", "data/../data/meterhost.db",
		"running/meterhost.db", "running.csv", "stopped/meterhost.db", "data/meterhost.sock", "dangling.csv",
		"data/meterhost.sock/bill.csv", "new/meterhost.db/bill.csv", "data/meterhost.db.tmp-1",
	} {
		_, err := WriteFile(path, writeWord, FileOptions{KeepEarlier: true})
		if problem.CodeOf(err) != problem.Invalid {
			t.Errorf("an export to %s: %v", path, err)
		}
		if _, err := backUp(db, "data", path); problem.CodeOf(err) != problem.Invalid {
			t.Errorf("a backup to %s: %v", path, err)
		}
	}
	for _, path := range []string{"saved.db", "new/meterhost.db", "new/METERHOST.DB"} {
		if _, err := WriteFile(path, writeWord, FileOptions{}); problem.CodeOf(err) != problem.Invalid {
			t.Errorf("an export to %s: %v", path, err)
		}
	}
	for _, path := range []string{"data/bill.csv", "folder/bills/bill.csv", os.DevNull} {
		if _, err := WriteFile(path, writeWord, FileOptions{}); err != nil {
			t.Error(err)
		}
	}
}

func TestABackupReplacesOnlyAnEarlierStateOfItsStore(t *testing.T) {
	t.Chdir(t.TempDir())
	db := storeIn(t, "data")
	for _, key := range []string{"a", "b", "c"} {
		mustAll(t, db.Put("state", key, nil))
		if got, err := backUp(db, "data", "usb/meterhost.db"); err != nil || got.Unchanged || got.Earlier != "" {
			t.Fatalf("got %+v, %v", got, err)
		}
	}
	got, err := backUp(storeIn(t, "anew"), "anew", "usb/meterhost.db")
	mustAll(t, err)
	if report, err := store.Verify(context.Background(), got.Earlier, ""); err != nil || report.Documents != 3 {
		t.Errorf("the earlier backup: %+v, %v", report, err)
	}
}

func TestLinksMustStayInTheExportFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	mustAll(t,
		os.MkdirAll("share/2026", 0o750),
		os.Mkdir("outside", 0o750),
		os.WriteFile("outside/file", nil, 0o600),
		os.Symlink("share", "exports"),
		os.Symlink("2026", "share/current"),
		os.Symlink("../outside", "share/out"),
		os.Symlink("../outside/file", "share/file.csv"),
		os.Symlink("../outside/missing", "share/dangling.csv"),
		os.Symlink("../share/missing.csv", "outside/back.csv"),
		os.Symlink("..", "share/up"),
	)
	for _, path := range []string{
		"out/a.csv", "out/new/a.csv", "file.csv", "dangling.csv", "out/back.csv", "up/a.csv",
	} {
		if _, err := Below("exports", path); problem.CodeOf(err) != problem.Invalid {
			t.Errorf("%s: %v", path, err)
		}
	}
	for _, path := range []string{"a.csv", "current/a.csv", "new/deep/a.csv"} {
		if got, err := Below("exports", path); err != nil || got != filepath.Join("exports", path) {
			t.Errorf("%s: got %q, %v", path, got, err)
		}
	}
}

func TestAnEndlessPathIsRefusedAtOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	path := strings.Repeat("a/", 3000) + "bill.csv"
	_, below := Below("exports", path)
	_, export := WriteFile(path, writeWord, FileOptions{})
	_, backup := WriteFile(path, writeWord, FileOptions{BackupOf: "data"})
	for _, err := range []error{below, export, backup} {
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), "more than 4096 bytes") {
			t.Errorf("%.200v", err)
		}
	}
}
