package js

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/dop251/goja"
	"github.com/evanw/esbuild/pkg/api"

	"meterhost/store/problem"
)

// Form is how a bundle's code is wrapped.
type Form uint8

// The forms.
const (
	// Async gives a promise, and allows await at the top level.
	Async Form = iota
	// Flat makes the top-level names global.
	Flat
)

// wrapper returns the text that goes before and after the code.
func (f Form) wrapper() (before, after string) {
	if f == Async {
		return "(async()=>{'use strict';", "})()"
	}
	return "'use strict';", ""
}

// bundleName is the file name of a stack frame that lies in none of the user's files.
const bundleName = "bundle"

// Bundle is a script with all that it imports, as one text that goja can run.
// It is plain data.
type Bundle struct {
	Path string `json:"path"`
	Code string `json:"code"`
	// Files has the absolute paths that went into it, or would if they existed.
	Files []string `json:"files"`
}

var moduleSyntax = regexp.MustCompile(
	`(?m)(^|[;}/])\s*(import|export)[\s{*"']|\b(import|require)\s*\(|\bmodule\.exports\b`)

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
	dir, name := filepath.Dir(absolute), filepath.Base(absolute)
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}

	imported := &imports{paths: bundle.Files}
	options := buildOptions(dir, form)
	options.Plugins = []api.Plugin{imported.plugin()}
	// Bundling turns const into var, which hides a use before its line, so it is done
	// only where it is needed.
	options.Bundle = form == Flat || moduleSyntax.MatchString(source)
	if options.Bundle {
		// A generated entry keeps the script's own exports out of the wrapper.
		options.Stdin = &api.StdinOptions{Contents: fmt.Sprintf("import %q", "./"+name), ResolveDir: dir}
	} else {
		options.Stdin = &api.StdinOptions{Contents: source, Sourcefile: name, Loader: loaderOf(name)}
	}

	result := api.Build(options)
	bundle.Files = imported.sorted()
	if len(result.Errors) > 0 {
		return bundle, buildError(path, result.Errors[0])
	}
	bundle.Code = string(result.OutputFiles[0].Contents)
	return bundle, nil
}

// buildOptions returns what esbuild is told for every script in a folder.
func buildOptions(dir string, form Form) api.BuildOptions {
	before, after := form.wrapper()
	return api.BuildOptions{
		AbsWorkingDir: dir,
		// Nothing is written. The source map's paths start from here.
		Outfile:        filepath.Join(dir, bundleName),
		Sourcemap:      api.SourceMapInline,
		SourcesContent: api.SourcesContentExclude,

		Format:  api.FormatESModule,
		Charset: api.CharsetUTF8,
		Banner:  map[string]string{"js": before},
		Footer:  map[string]string{"js": after},

		// This is the JavaScript that goja runs.
		Target: api.ES2022,
		Supported: map[string]bool{
			"async-generator": false,
			"for-await":       false,
			"top-level-await": form == Async,
		},

		Platform:          api.PlatformNeutral,
		MainFields:        []string{"module", "main"},
		ResolveExtensions: extensions,

		// Every line runs as it is written, whatever configuration lies around it.
		TreeShaking:       api.TreeShakingFalse,
		IgnoreAnnotations: true,
		TsconfigRaw:       "{}",
	}
}

func loaderOf(path string) api.Loader {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".ts", ".mts":
		return api.LoaderTS
	case ".json":
		return api.LoaderJSON
	}
	return api.LoaderJS
}

func buildError(path string, message api.Message) error {
	where := path
	if at := message.Location; at != nil && at.File != "<stdin>" {
		where = fmt.Sprintf("%s:%d", filepath.Join(filepath.Dir(path), at.File), at.Line)
	}
	err := problem.New(problem.Script, "%s: %s", where, message.Text)
	if strings.HasPrefix(message.Text, "Could not resolve") {
		return err.WithHint(`import your own files by a path such as "./prices.js"; Node's modules do not exist here`)
	}
	return err
}

// Compile compiles a bundle, so that its stack frames name the original files.
func (b Bundle) Compile() (*goja.Program, error) {
	tree, err := goja.Parse(bundleName, b.Code)
	if err != nil {
		return nil, b.compileError(err)
	}
	program, err := goja.CompileAST(tree, true)
	if err != nil {
		return nil, b.compileError(err)
	}
	return program, nil
}

func (b Bundle) compileError(err error) error {
	syntax, ok := errors.AsType[*goja.CompilerSyntaxError](err)
	if !ok || syntax.File == nil {
		return problem.New(problem.Script, "%s: %w", b.Path, err)
	}
	at := syntax.File.Position(syntax.Offset)
	return problem.New(problem.Script, "%s: %s", place(filepath.Dir(b.Path), at.Filename, at.Line), syntax.Message)
}
