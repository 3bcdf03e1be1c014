package data

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// withStore returns a folder that has a store, and a path for a file.
func withStore(t *testing.T) (*fixture, string) {
	f := newFixture(t)
	_, err := f.Writable()
	check(t, err)
	return f, filepath.Join(t.TempDir(), "bill.csv")
}

func (f *fixture) writeAs(t *testing.T, site, path string) {
	t.Helper()
	done, err := f.claim(site, path, false)
	check(t, err)
	check(t, os.WriteFile(path, []byte(site), 0o600))
	done()
}

func TestAFileThatIsBeingWrittenHasItsOwner(t *testing.T) {
	f, path := withStore(t)
	done, err := f.claim("north", path, false)
	check(t, err)
	_, err = f.claim("south", path, false)
	wantError(t, err, problem.Conflict, `belongs to the site "north"`)
	done() // and no file has come of it
	f.writeAs(t, "south", path)
}

func TestTheREPLTakesNoFile(t *testing.T) {
	f, path := withStore(t)
	f.writeAs(t, api.UnnamedSite, path)
	f.writeAs(t, "north", path)
	_, err := f.claim(api.UnnamedSite, path, false)
	wantError(t, err, problem.Conflict, `belongs to the site "north"`)
}

func TestTheOwnersOfFilesThatAreGoneAreForgotten(t *testing.T) {
	f, path := withStore(t)
	f.writeAs(t, "north", path)
	f.writeAs(t, "north", path+".kept")
	check(t, os.Remove(path))
	f.owners.prune(f.Opened(), now.Add(25*time.Hour))
	var keys []string
	check(t, f.Opened().Each(ownerSpace, "", func(key string, _ []byte) error {
		keys = append(keys, filepath.Base(key))
		return nil
	}))
	if len(keys) != 1 || keys[0] != "bill.csv.kept" {
		t.Errorf("the store has the owners of %q", keys)
	}
}
