// Package js is what site scripts and drivers share of goja: loading files as
// people save them, and errors that point at the user's own line. It knows none
// of the API that scripts see.
package js

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/evanw/esbuild/pkg/api"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"meterhost/store/problem"
)

// MaxFile is the largest script or driver file, in bytes.
const MaxFile = 8 << 20

// Form is how a bundle's code is wrapped.
type Form uint8

// The forms.
const (
	// Async gives a promise, and allows await at the top level.
	Async Form = iota
	// Flat makes the top-level names global.
	Flat
)

// Bundle is a script with all that it imports, as one text that goja can run.
// It is plain data.
type Bundle struct {
	Path string `json:"path"`
	Code string `json:"code"`
	// Files has the absolute paths that went into it, or would if they existed.
	Files []string `json:"files"`
}

// ReadText reads a file in UTF-8, UTF-16 with a byte-order mark, or Windows-1252.
func ReadText(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", problem.Invalidf("cannot read %s: %w", path, errors.Unwrap(err))
	case !info.Mode().IsRegular() || info.Size() > MaxFile:
		return "", problem.Invalidf("%s is not a file of at most %d MB", path, MaxFile>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", problem.Invalidf("cannot read %s: %w", path, errors.Unwrap(err))
	}
	fallback := unicode.UTF8.NewDecoder()
	switch {
	case len(data) > 1 && data[0] != 0 && data[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case len(data) > 1 && data[0] == 0 && data[1] != 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case !utf8.Valid(data):
		fallback = charmap.Windows1252.NewDecoder()
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(fallback), data)
	return strings.TrimSuffix(string(text), "\x1a"), err
}

func loaderOf(path string) api.Loader {
	loaders := map[string]api.Loader{".ts": api.LoaderTS, ".mts": api.LoaderTS, ".json": api.LoaderJSON}
	return cmp.Or(loaders[strings.ToLower(filepath.Ext(path))], api.LoaderJS)
}

var moduleSyntax = regexp.MustCompile(`(?m)(^|[;}/])\s*(import|export)[\s{*"']|\b(import|require)\s*\(|\bmodule\.exports\b`)

// Build bundles a JavaScript or TypeScript file. The bundle lists its files even
// if it fails, so that they can be watched.
func Build(path string, form Form) (Bundle, error) {
	bundle := Bundle{Path: path}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return bundle, err
	}
	bundle.Files = []string{absolute}
	source, err := ReadText(path)
	if err != nil {
		return bundle, err
	}
	dir := filepath.Dir(absolute)
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	imported := &imports{paths: bundle.Files}
	wrap := [...][2]string{Async: {"(async()=>{'use strict';", "})()"}, Flat: {"'use strict';", ""}}[form]
	// A generated entry keeps the script's own exports out of the wrapper. Bundling
	// turns const into var, which hides a use before its line, so it is done only
	// where it is needed.
	entry := &api.StdinOptions{Contents: fmt.Sprintf("import %q", "./"+filepath.Base(absolute)), ResolveDir: dir}
	bundled := form == Flat || moduleSyntax.MatchString(source)
	if !bundled {
		entry = &api.StdinOptions{Contents: source, Sourcefile: filepath.Base(absolute), Loader: loaderOf(absolute)}
	}
	result := api.Build(api.BuildOptions{
		Stdin: entry, AbsWorkingDir: dir, Outfile: filepath.Join(dir, bundleName), Bundle: bundled, Format: api.FormatESModule,
		Banner: map[string]string{"js": wrap[0]}, Footer: map[string]string{"js": wrap[1]},
		Target: api.ES2022, Supported: map[string]bool{"async-generator": false, "for-await": false, "top-level-await": form == Async},
		Sourcemap: api.SourceMapInline, SourcesContent: api.SourcesContentExclude, Platform: api.PlatformNeutral, MainFields: []string{"module", "main"},
		TreeShaking: api.TreeShakingFalse, IgnoreAnnotations: true, TsconfigRaw: "{}", Charset: api.CharsetUTF8,
		ResolveExtensions: extensions, Plugins: []api.Plugin{imported.plugin()},
	})
	bundle.Files = imported.sorted()
	if len(result.Errors) > 0 {
		return bundle, buildError(path, result.Errors[0])
	}
	bundle.Code = string(result.OutputFiles[0].Contents)
	return bundle, nil
}

func buildError(path string, m api.Message) error {
	if at := m.Location; at != nil && at.File != "<stdin>" {
		path = fmt.Sprintf("%s:%d", filepath.Join(filepath.Dir(path), at.File), at.Line)
	}
	e := problem.New(problem.Script, "%s: %s", path, m.Text)
	if strings.HasPrefix(m.Text, "Could not resolve") {
		return e.WithHint(`import your own files by a path such as "./prices.js"; Node's modules do not exist here`)
	}
	return e
}
