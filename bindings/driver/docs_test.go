package driver

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the generated part of docs/models.md")

func TestTheDocsListEveryModel(t *testing.T) {
	const path, marker = "../../docs/models.md", "-update -->\n"
	var table, notes strings.Builder
	table.WriteString("\n## Built in\n\n| model | meter | values | scan names it | rests on |\n| --- | --- | --- | --- | --- |\n")
	notes.WriteString("\n## Notes and unconfirmed points\n")
	for _, m := range allModels(t) {
		quantities, err := m.Quantities(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		named := "no"
		for _, im := range images(t, m.Name) {
			if !im.unrecognised && im.failure == "" {
				named = "yes"
			}
		}
		fmt.Fprintf(&table, "| `%s` | %s | %d | %s | %s; no hardware test |\n", m.Name, m.Title, len(quantities), named, m.Basis)
		if len(m.Notes) > 0 {
			fmt.Fprintf(&notes, "\n### %s\n\n- %s\n", m.Name, strings.Join(m.Notes, "\n- "))
		}
	}
	text, err := os.ReadFile(path)
	written, _, _ := strings.Cut(string(text), marker)
	want := written + marker + table.String() + notes.String()
	if err == nil && *update {
		text, err = []byte(want), os.WriteFile(path, []byte(want), 0o644)
	}
	if err != nil || string(text) != want {
		t.Errorf("%s is out of date (%v): run this test with -update", path, err)
	}
	if readme, _ := os.ReadFile("../../README.md"); !strings.Contains(string(readme), fmt.Sprintf("%d models built in", len(allModels(t)))) {
		t.Error("the README has another number of models")
	}
}
