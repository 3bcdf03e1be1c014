package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"meterhost/store/problem"
)

// backUp writes a backup of s to a new file with a name, and returns its path.
func backUp(t *testing.T, s *Store, name string) string {
	var backup bytes.Buffer
	must(s.Backup(background, &backup))
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, backup.Bytes(), 0o600))
	return path
}

func TestAnExportReplacesNoStore(t *testing.T) {
	s := open(t)
	check(t, CheckOutput(filepath.Join(s.dir, "exports", "bill.csv")))
	wantProblem(t, CheckOutput(backUp(t, s, "bill.csv")), problem.Invalid, "a backup of one")
	for _, name := range []string{
		"meterhost.db", "METERHOST.DB", "meterhost.sock", "meterhost.damaged", "meterhost.db.tmp-1",
		"meterhost.db/bill.csv",
	} {
		wantProblem(t, CheckOutput(filepath.Join(t.TempDir(), name)), problem.Invalid, "is kept for the store")
	}
}

func TestABackupReplacesOnlyABackup(t *testing.T) {
	s := open(t)
	check(t, CheckBackupTarget(s.dir, filepath.Join(t.TempDir(), FileName)))
	check(t, CheckBackupTarget(s.dir, backUp(t, s, FileName)))
	wantProblem(t, CheckBackupTarget(s.dir, s.path), problem.Invalid, "the store itself")
	wantProblem(t, CheckBackupTarget(s.dir, t.TempDir()), problem.Invalid, "is a folder")
	inReservedFolder := filepath.Join(t.TempDir(), FileName, "backup.db")
	wantProblem(t, CheckBackupTarget(s.dir, inReservedFolder), problem.Invalid, "is kept for the store")

	other := open(t)
	add(t, other, counting("m", 0, 1)...)
	wantProblem(t, CheckBackupTarget(s.dir, other.path), problem.Invalid, "in use")
	check(t, other.Close())
	wantProblem(t, CheckBackupTarget(s.dir, other.path), problem.Invalid, "another data folder")
}

func TestOnlyALaterBackupSupersedes(t *testing.T) {
	s := open(t)
	earlier := must(os.Open(backUp(t, s, "earlier.db")))
	defer earlier.Close()
	add(t, s, counting("m", 0, 1)...)
	later := must(os.Open(backUp(t, s, "later.db")))
	defer later.Close()
	if !Supersedes(later, earlier) || !Supersedes(later, later) || Supersedes(earlier, later) {
		t.Error("the backups are not ordered by their commits")
	}
}

func TestAFolderIsInUseWhileItsStoreIsOpen(t *testing.T) {
	if must(InUse(t.TempDir())) {
		t.Error("an empty folder is in use")
	}
	s := open(t)
	if !must(InUse(s.dir)) {
		t.Error("an open store is not in use")
	}
	check(t, s.Close())
	if must(InUse(s.dir)) {
		t.Error("a closed store is in use")
	}
}
