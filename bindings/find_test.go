package bindings

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"meterhost/store/problem"
)

func wantFound(t *testing.T, scripts *Scripts, paths []string, want ...string) {
	t.Helper()
	if found, err := scripts.Find(paths); err != nil || !slices.Equal(found, want) {
		t.Errorf("found %v, %v; want %v", found, err, want)
	}
}

func TestAFoldersSitesAreItsScriptsThatAreNoLibraries(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"_draft.js", ".hidden.js", "meterhost.d.ts", "notes.txt"} {
		saveFile(t, dir, name, `site({})`)
	}
	saveFile(t, dir, "acme.js", `driver({})`)
	saveFile(t, dir, "prices.js", `export const price = 1`)
	if err := os.Mkdir(filepath.Join(dir, "folder.js"), 0o755); err != nil {
		t.Fatal(err)
	}
	plain := saveFile(t, dir, "a.MJS", `console.log(1)`)
	exporting := saveFile(t, dir, "b.ts", "export const price = 1\npoll('@daily')")
	wantFound(t, &Scripts{}, []string{exporting, dir}, plain, exporting)
}

func TestAnEditedFileIsJudgedAgain(t *testing.T) {
	dir, scripts := t.TempDir(), &Scripts{}
	path := saveFile(t, dir, "a.js", `site({})`)
	wantFound(t, scripts, []string{dir}, path)
	wantFound(t, scripts, []string{dir}, path)
	saveFile(t, dir, "a.js", `export const price = 1`)
	wantFound(t, scripts, []string{dir})
}

func TestANamedFileMustExistOnlyAtFirst(t *testing.T) {
	dir, scripts := t.TempDir(), &Scripts{}
	path := filepath.Join(dir, "_any.txt")
	if _, err := scripts.Find([]string{path}); problem.CodeOf(err) != problem.Invalid {
		t.Error(err)
	}
	saveFile(t, dir, "_any.txt", "")
	wantFound(t, scripts, []string{path}, path)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	wantFound(t, scripts, []string{path}, path)
}
