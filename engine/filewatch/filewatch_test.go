package filewatch

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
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

// loadedScript returns a watch on a script that was saved an hour ago, and has been loaded.
func loadedScript(t *testing.T) (w *Watch, path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "site.js")
	savedAt(t, path, time.Now().Add(-time.Hour))
	w = New(path)
	if !w.TakeChange() {
		t.Error("a script that has never been loaded does not count as changed")
	}
	w.SetLoaded(w.Loaded().Retake().Of([]string{path}))
	return w, path
}

// expectLooks looks at the files some times, and checks after which they have changed.
func expectLooks(t *testing.T, w *Watch, want ...bool) {
	t.Helper()
	for i, wantChanged := range want {
		w.See(w.Loaded().Retake())
		if changed := w.TakeChange(); changed != wantChanged {
			t.Errorf("at look %d, changed is %v", i+1, changed)
		}
	}
}

func TestASaveCountsOnceItHasStoodStillForALook(t *testing.T) {
	w, path := loadedScript(t)
	expectLooks(t, w, false, false)
	savedAt(t, path, time.Now().Add(-2*time.Minute))
	expectLooks(t, w, false)
	savedAt(t, path, time.Now().Add(-time.Minute))
	expectLooks(t, w, false, true)
}

func TestAScriptIsGoneAfterTwoAbsencesInARow(t *testing.T) {
	w, _ := loadedScript(t)
	var gone []bool
	for _, present := range []bool{false, true, false, false} {
		gone = append(gone, w.SeePresent(present))
	}
	if !slices.Equal(gone, []bool{false, false, false, true}) {
		t.Error(gone)
	}
}

func TestAScriptThatIsAbsentIsNotLoadedAgain(t *testing.T) {
	w, path := loadedScript(t)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	w.SeePresent(false)
	expectLooks(t, w, false, false)
}

func TestATouchCountsOnce(t *testing.T) {
	w, _ := loadedScript(t)
	w.Touch()
	expectLooks(t, w, true, false)
}
