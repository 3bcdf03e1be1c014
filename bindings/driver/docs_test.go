package driver

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the generated part of docs/models.md")

// modelPages returns the generated part of docs/models.md.
func modelPages(t *testing.T) string {
	var table, notes strings.Builder
	table.WriteString("\n## Built in\n\n")
	table.WriteString("| model | meter | values | scan names it | rests on |\n| --- | --- | --- | --- | --- |\n")
	notes.WriteString("\n## Notes and unconfirmed points\n")
	for _, m := range allModels(t) {
		named := "no"
		for _, im := range images(t, m.Name) {
			if !im.unrecognised && im.failure == "" {
				named = "yes"
			}
		}
		const row = "| `%s` | %s | %d | %s | %s; no hardware test |\n"
		fmt.Fprintf(&table, row, m.Name, m.Title, len(quantityNames(t, m)), named, m.Basis)
		if len(m.Notes) > 0 {
			fmt.Fprintf(&notes, "\n### %s\n\n- %s\n", m.Name, strings.Join(m.Notes, "\n- "))
		}
	}
	return table.String() + notes.String()
}

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheDocsListEveryModel(t *testing.T) {
	const path, marker = "../../docs/models.md", "-update -->\n"
	written, _, _ := strings.Cut(readText(t, path), marker)
	want := written + marker + modelPages(t)
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if readText(t, path) != want {
		t.Errorf("%s is out of date: run this test with -update", path)
	}
	if !strings.Contains(readText(t, "../../README.md"), fmt.Sprintf("%d models built in", len(allModels(t)))) {
		t.Error("the README has another number of models")
	}
}
