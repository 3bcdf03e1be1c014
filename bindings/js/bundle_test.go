package js

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dop251/goja"

	"meterhost/store/problem"
)

// runFiles saves some files in a new working folder, and runs one of them.
func runFiles(t *testing.T, form Form, script string, files map[string]string) (*goja.Runtime, error) {
	t.Chdir(t.TempDir())
	for name, text := range files {
		save(t, name, text)
	}
	vm := New()
	bundle, err := Build(script, form)
	if err != nil {
		return vm, err
	}
	program, err := bundle.Compile()
	if err != nil {
		return vm, err
	}
	value, err := vm.RunProgram(program)
	if err != nil {
		return vm, Explain(vm, filepath.Dir(script), err)
	}
	if promise, ok := value.Export().(*goja.Promise); ok && promise.State() == goja.PromiseStateRejected {
		return vm, Rejected(vm, filepath.Dir(script), promise.Result())
	}
	return vm, nil
}

func TestAFlatBundleHasItsImportsAndLeavesItsNamesGlobal(t *testing.T) {
	vm, err := runFiles(t, Flat, "site.ts", map[string]string{
		"site.ts":       `import { cost } from "./lib/prices"; export const total: number = cost(4);`,
		"lib/prices.js": `import rate from "./rate.json"; export const cost = (kWh) => kWh * rate;`,
		"lib/rate.json": `0.25`,
	})
	if err != nil || vm.Get("total").ToInteger() != 1 {
		t.Errorf("the total is %v: %v", vm.Get("total"), err)
	}
}

func TestAnAsyncBundleMayAwaitAndKeepsItsNames(t *testing.T) {
	files := map[string]string{"site.js": `var own = await 7; globalThis.result = own;`}
	vm, err := runFiles(t, Async, "site.js", files)
	if err != nil || vm.Get("result").ToInteger() != 7 || vm.Get("own") != nil {
		t.Errorf("the result is %v, and own is %v: %v", vm.Get("result"), vm.Get("own"), err)
	}
	if _, err := runFiles(t, Flat, "site.js", files); problem.CodeOf(err) != problem.Script {
		t.Errorf("a flat bundle gives %v", err)
	}
}

func TestErrorsStartWithTheUsersFileAndLine(t *testing.T) {
	for _, c := range []struct{ script, want string }{
		{"\nlet = ;", `sites/a.js:2: `},
		{"\nimport 'fs'", `sites/a.js:2: Could not resolve "fs": import your own files by a path`},
		{"\n\n/(/.test('')", `sites/a.js:3: `},
		{"\nearly;\nconst early = 1", `sites/a.js:2: ReferenceError`},
		{"\nundeclared = 1", `sites/a.js:2: ReferenceError`},
		{"import { fail } from './my lib.js'; fail()", `sites/my lib.js:3: deep`},
		{"\nconst f = () => f() + 1; f()", `sites/a.js:2: calls nest more than 2000 deep`},
	} {
		_, err := runFiles(t, Async, "sites/a.js", map[string]string{
			"sites/a.js":      c.script,
			"sites/my lib.js": "// A library.\nexport function fail() {\n  throw new Error('deep');\n}",
		})
		if err == nil || !strings.HasPrefix(filepath.ToSlash(err.Error()), c.want) {
			t.Errorf("%q gives %v", c.script, err)
		}
	}
}

func TestAMissingScriptIsListedSoThatItCanBeWatched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "missing.js")
	if bundle, err := Build(path, Async); err == nil || !slices.Equal(bundle.Files, []string{path}) {
		t.Errorf("%v, %v", bundle.Files, err)
	}
}

func TestCodeThatDoesNotParseIsAnErrorOfTheScript(t *testing.T) {
	_, err := Bundle{Path: "site.js", Code: "("}.Compile()
	if problem.CodeOf(err) != problem.Script || !strings.Contains(err.Error(), "end of input") {
		t.Error(err)
	}
}
