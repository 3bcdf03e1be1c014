package main

import (
	"os/exec"
	"path"
	"regexp"
	"strings"
	"testing"

	"meterhost/engine/testkit"
)

// layers has the row of each package in the first table of docs/architecture.md.
type layers map[string]int

func readLayers(t *testing.T) layers {
	table, _, _ := strings.Cut(readText(t, "../../docs/architecture.md"), "\n## ")
	rows := layers{}
	for i, row := range regexp.MustCompile("(?m)^\\| (`[^|]+) \\|").FindAllStringSubmatch(table, -1) {
		for name := range strings.SplitSeq(row[1], ", ") {
			rows[strings.Trim(name, "`")] = i
		}
	}
	return rows
}

// of returns the row of a package or, if it has none, of the nearest above it.
func (l layers) of(pkg string) (row int, listed bool) {
	for ; pkg != "."; pkg = path.Dir(pkg) {
		if row, listed := l[pkg]; listed {
			return row, true
		}
	}
	return 0, false
}

// imports returns what each package of the program imports, with our module's name left out.
func imports(t *testing.T) map[string][]string {
	const format = `{{.ImportPath}} {{join .Imports " "}}`
	out, err := exec.Command(testkit.Program(t, "go"), "list", "-f", format, "meterhost/...").Output()
	must(t, err)
	all := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		var paths []string
		for full := range strings.FieldsSeq(line) {
			paths = append(paths, strings.TrimPrefix(full, "meterhost/"))
		}
		all[paths[0]] = paths[1:]
	}
	delete(all, "engine/testkit")
	return all
}

func under(pkg, folder string) bool { return strings.HasPrefix(pkg+"/", folder+"/") }

func TestImportsRunDownTheTableOfPackages(t *testing.T) {
	rows := readLayers(t)
	for pkg, imported := range imports(t) {
		own, listed := rows.of(pkg)
		if !listed {
			t.Errorf("docs/architecture.md lacks %s", pkg)
		}
		for _, other := range imported {
			row, ours := rows.of(other)
			upwards := ours && row < own
			protocolKnown := under(other, "engine/modbus") && under(pkg, "engine") && !under(pkg, "engine/modbus")
			gojaKnown := strings.Contains(other, "goja") && !under(pkg, "bindings")
			if upwards || protocolKnown || gojaKnown || other == "engine/testkit" {
				t.Errorf("%s imports %s", pkg, other)
			}
		}
	}
}
