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
	mu sync.Mutex
	// known has the files of the last search.
	known map[string]knownFile
}

type knownFile struct {
	size     int64
	modified time.Time
	isSite   bool
}

// Find implements host.Scripts. A file that is named is a site script, even while
// it is missing, once it has been seen. In a folder, every script is, but for those that
// define a driver, those that only export, and those whose name starts with _ or a dot.
func (s *Scripts) Find(paths []string) ([]string, error) {
	return s.finder.find(paths)
}

func (f *finder) find(paths []string) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var found []string
	seen := map[string]knownFile{}
	for _, path := range paths {
		path = filepath.Clean(path)
		info, err := os.Stat(path)
		if err == nil && info.IsDir() {
			sites, err := f.searchFolder(path, seen)
			if err != nil {
				return nil, err
			}
			found = append(found, sites...)
			continue
		}
		// An editor may remove a file for a moment to save it.
		_, seenBefore := f.known[path]
		if errors.Is(err, fs.ErrNotExist) && !seenBefore {
			return nil, problem.Invalidf("%s does not exist", path).WithHint("`meterhost init` writes a site script")
		}
		found = append(found, path)
		seen[path] = knownFile{}
	}
	f.known = seen
	slices.Sort(found)
	return slices.Compact(found), nil
}

// searchFolder returns a folder's site scripts, and notes all its files in seen.
func (f *finder) searchFolder(dir string, seen map[string]knownFile) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, problem.Invalidf("%w", err)
	}
	var sites []string
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		seen[path] = f.examine(path)
		if seen[path].isSite {
			sites = append(sites, path)
		}
	}
	return sites, nil
}

// examine reads a file only if it has changed since the last search.
func (f *finder) examine(path string) knownFile {
	if !isScriptName(filepath.Base(path)) {
		return knownFile{}
	}
	info, err := os.Stat(path)
	if err != nil || info.IsDir() {
		return knownFile{}
	}
	if last := f.known[path]; last.size == info.Size() && last.modified.Equal(info.ModTime()) {
		return last
	}
	text, _ := js.ReadText(path) // loading it will tell why it cannot be read
	return knownFile{size: info.Size(), modified: info.ModTime(), isSite: looksLikeSite(text)}
}

func isScriptName(name string) bool {
	name = strings.ToLower(name)
	isCode := slices.Contains([]string{".js", ".mjs", ".ts", ".mts"}, filepath.Ext(name))
	isTypes := strings.HasSuffix(name, ".d.ts")
	isHidden := strings.HasPrefix(name, "_") || strings.HasPrefix(name, ".")
	return isCode && !isTypes && !isHidden
}

var (
	libraryCode = regexp.MustCompile(`(?m)^\s*(export\s|driver\()`)
	siteCode    = regexp.MustCompile(`(?m)(^|[\s;{(])(site|poll|schedule)\(`)
)

// looksLikeSite says yes when in doubt: a library that passes for a site declares nothing.
func looksLikeSite(text string) bool {
	return siteCode.MatchString(text) || !libraryCode.MatchString(text)
}
