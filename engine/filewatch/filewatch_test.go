package filewatch

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func savedAt(t *testing.T, path string, modified time.Time) {
	t.Helper()
	if err := errors.Join(os.WriteFile(path, nil, 0o644), os.Chtimes(path, modified, modified)); err != nil {
		t.Fatal(err)
	}
}

func TestANewImportThatIsSavedDuringTheLoadCountsAsChanged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "prices.js")
	before := Snapshot{taken: time.Now().Add(-time.Minute)}
	for age, wantChanged := range map[time.Duration]bool{time.Hour: false, 30 * time.Second: true, -time.Hour: false} {
		savedAt(t, path, time.Now().Add(-age))
		loaded := before.Of([]string{path})
		if changed := !loaded.equal(loaded.Retake()); changed != wantChanged {
			t.Errorf("saved %v ago: changed is %v", age, changed)
		}
	}
}

func TestAnImportedFolderDoesNotChangeWithItsOtherFiles(t *testing.T) {
	dir := t.TempDir()
	if err := os.Chtimes(dir, time.Time{}, time.Now().Add(-time.Hour)); err != nil {
		t.Fatal(err)
	}
	loaded := New(dir).Loaded().Retake()
	savedAt(t, filepath.Join(dir, "bill.csv"), time.Now())
	if !loaded.equal(loaded.Retake()) {
		t.Error("the folder has changed")
	}
}

func TestAFileThatBecomesReadableHasChanged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "prices.js")
	if err := os.WriteFile(path, nil, 0); err != nil {
		t.Fatal(err)
	}
	if _, err := os.ReadFile(path); err == nil {
		t.Skip("this user may read every file")
	}
	loaded := New(path).Loaded().Retake()
	if err := os.Chmod(path, 0o644); err != nil {
		t.Fatal(err)
	}
	if loaded.equal(loaded.Retake()) {
		t.Error("the file has not changed")
	}
}
