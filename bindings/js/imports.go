package js

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/evanw/esbuild/pkg/api"
)

// extensions are those that an import may leave out, in the order that they are tried.
var extensions = []string{".tsx", ".ts", ".jsx", ".js", ".css", ".json"}

// imports reads a bundle's files for esbuild, and notes the paths that it depends on.
type imports struct {
	mu sync.Mutex
	// paths has the files that were read, and those that would be if they existed.
	paths []string
}

func (im *imports) plugin() api.Plugin {
	return api.Plugin{Name: "text", Setup: func(build api.PluginBuild) {
		build.OnResolve(api.OnResolveOptions{Filter: "."}, im.resolve)
		build.OnLoad(api.OnLoadOptions{Filter: ".", Namespace: "file"}, im.load)
	}}
}

func (im *imports) note(paths ...string) {
	im.mu.Lock()
	defer im.mu.Unlock()
	im.paths = append(im.paths, paths...)
}

func (im *imports) sorted() []string { return slices.Compact(slices.Sorted(slices.Values(im.paths))) }

func (im *imports) load(args api.OnLoadArgs) (api.OnLoadResult, error) {
	im.note(args.Path)
	text, err := ReadText(args.Path)
	return api.OnLoadResult{Contents: &text, Loader: loaderOf(args.Path)}, err
}

// resolve notes where an import may be found, and leaves the finding to esbuild.
func (im *imports) resolve(args api.OnResolveArgs) (api.OnResolveResult, error) {
	switch {
	case filepath.IsAbs(args.Path):
		im.note(candidates(args.Path)...)
	case strings.HasPrefix(args.Path, "."):
		im.note(candidates(filepath.Join(args.ResolveDir, args.Path))...)
	default:
		for dir := args.ResolveDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			im.note(candidates(filepath.Join(dir, "node_modules", args.Path))...)
		}
	}
	return api.OnResolveResult{}, nil
}

// candidates returns the files that an import of a path can mean.
func candidates(path string) []string {
	paths := []string{path}
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return paths
	}
	for _, extension := range extensions {
		paths = append(paths, path+extension, filepath.Join(path, "index"+extension))
	}
	// TypeScript imports a file by the name that it would have once compiled.
	extension := filepath.Ext(path)
	if strings.Contains(extension, "js") {
		paths = append(paths, strings.TrimSuffix(path, extension)+strings.Replace(extension, "js", "ts", 1))
	}
	return append(paths, filepath.Join(path, "package.json"))
}
