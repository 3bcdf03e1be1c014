package bindings

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"meterhost/bindings/js"
	"meterhost/store/problem"
)

// finder remembers which of a folder's files are site scripts, so that looking
// again each second reads none of them.
type finder struct {
	mu    sync.Mutex
	known map[string]verdict
}

type verdict struct {
	size     int64
	modified time.Time
	site     bool
}

var (
	library = regexp.MustCompile(`(?m)^\s*(export\s|driver\()`)
	hosts   = regexp.MustCompile(`(?m)(^|[\s;{(])(site|poll|schedule)\(`)
)

// Find implements host.Scripts. A file that is named is a site script, even while
// it is missing. In a folder, every script is, but for those that define a driver,
// those that only export, and those whose name starts with _ or a dot.
func (s *Scripts) Find(paths []string) (found []string, _ error) {
	f := &s.finder
	f.mu.Lock()
	defer f.mu.Unlock()
	known := map[string]verdict{}
	for _, path := range paths {
		path = filepath.Clean(path)
		if info, err := os.Stat(path); err != nil || !info.IsDir() {
			if _, before := f.known[path]; !before && errors.Is(err, fs.ErrNotExist) {
				return nil, problem.Invalidf("%s does not exist", path).WithHint("`meterhost init` writes a site script")
			}
			found, known[path] = append(found, path), verdict{}
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, problem.Invalidf("%w", err)
		}
		for _, entry := range entries {
			file := filepath.Join(path, entry.Name())
			if known[file] = f.judge(file); known[file].site {
				found = append(found, file)
			}
		}
	}
	f.known = known
	slices.Sort(found)
	return slices.Compact(found), nil
}

func (f *finder) judge(file string) verdict {
	name := strings.ToLower(filepath.Base(file))
	if !slices.Contains([]string{".js", ".mjs", ".ts", ".mts"}, filepath.Ext(name)) || strings.HasSuffix(name, ".d.ts") || strings.ContainsAny(name[:1], "_.") {
		return verdict{}
	}
	info, err := os.Stat(file)
	if err != nil || info.IsDir() {
		return verdict{}
	}
	v := verdict{size: info.Size(), modified: info.ModTime()}
	if old := f.known[file]; old.size == v.size && old.modified.Equal(v.modified) {
		return old
	}
	text, _ := js.ReadText(file)                                   // loading it will tell why it cannot be read
	v.site = hosts.MatchString(text) || !library.MatchString(text) // a library that passes for a site declares nothing
	return v
}
