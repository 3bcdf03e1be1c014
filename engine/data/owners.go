package data

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/disk"
	"meterhost/store/problem"
)

// A file belongs to the site that has exported it, for as long as it exists. The store has a
// document for each path in lower case, since some file systems ignore case. It maps the
// spellings of that path to their sites.
const ownerSpace = "file"

// owners is what is known of exported files beyond the store.
type owners struct {
	mu sync.Mutex
	// writing counts the exports under way to a path, whose file may not exist yet.
	writing map[string]int
	// pruned is when the records of files that are gone were last dropped.
	pruned time.Time
}

// claim makes a path a site's, unless it is another's. The record comes before the file, so
// that no crash leaves a file without an owner. The caller calls done when it has written.
func (f *Folder) claim(site, path string, overwrite bool) (done func(), _ error) {
	if !f.hasStore() {
		return func() {}, nil
	}
	db, err := f.Existing()
	if err != nil {
		return nil, err
	}
	o := &f.owners
	o.mu.Lock()
	defer o.mu.Unlock()
	o.prune(db, f.config.Clock.Now())

	path = disk.Resolve(path)
	sites := readOwners(db, path)
	for spelling, owner := range sites {
		if !o.isSameFile(spelling, path) {
			continue
		}
		if owner != site && !overwrite {
			better := site + "/" + filepath.Base(path)
			return nil, problem.New(problem.Conflict, "%s belongs to the site %q, which has written it", path, owner).
				WithHint("export to a folder for each site, as in %q, or give overwrite: true", better)
		}
		delete(sites, spelling)
	}
	// A trial at the REPL must not keep a site from writing its bill.
	if site != api.UnnamedSite {
		sites[path] = site
		text, _ := json.Marshal(sites) // it is plain data
		// The export may be going to another disk just because the store's is full.
		_ = db.Put(ownerSpace, strings.ToLower(path), text)
	}
	o.writing[path]++
	return func() { o.finish(path) }, nil
}

// readOwners takes a record that cannot be read for none.
func readOwners(db *store.Store, path string) map[string]string {
	sites := map[string]string{}
	text, _, _ := db.Get(ownerSpace, strings.ToLower(path))
	_ = json.Unmarshal(text, &sites)
	return sites
}

func (o *owners) isSameFile(recorded, path string) bool {
	if recorded == path && o.writing[path] > 0 {
		return true
	}
	first, firstErr := os.Stat(recorded)
	second, secondErr := os.Stat(path)
	return firstErr == nil && secondErr == nil && first.Mode().IsRegular() && os.SameFile(first, second)
}

func (o *owners) finish(path string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.writing[path]--
	if o.writing[path] == 0 {
		delete(o.writing, path)
	}
}

// prune drops the records of files that are gone, once a day. What it fails at does no harm.
func (o *owners) prune(db *store.Store, now time.Time) {
	if now.Sub(o.pruned).Abs() < 24*time.Hour {
		return
	}
	o.pruned = now
	_ = db.Each(ownerSpace, "", func(key string, _ []byte) error {
		for path := range readOwners(db, key) {
			if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || o.writing[path] > 0 {
				return nil
			}
		}
		return db.Delete(ownerSpace, key)
	})
}
