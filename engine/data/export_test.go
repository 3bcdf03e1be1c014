package data

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
)

func TestExportedReadingsAreInTheSitesZone(t *testing.T) {
	got, err := printed(t, newYard(t), api.ExportReadings, api.Export[api.Query]{
		Of:     api.Query{Meters: []string{"shop"}},
		Format: csvfile.Format{Columns: []string{"time", "value"}},
	})
	if want := "time,value\n2026-05-10T00:00:00+02:00,20\n2026-06-01T00:00:00+02:00,30\n"; got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAStrictBillPrintsItsRowsAndWritesNoFile(t *testing.T) {
	f := newYard(t)
	in := api.Export[api.BillQuery]{
		Of:     mayBill("flat", "shop"),
		Format: csvfile.Format{Columns: []string{"meter", "consumption", "quality"}},
	}
	in.Of.Strict = true
	got, err := printed(t, f, api.ExportBilling, in)
	wantError(t, err, problem.Failed, "not measured: 1 of 2 rows")
	if got != "meter,consumption,quality\nflat,60.5,measured\nshop,10,partial\n" {
		t.Errorf("got %q", got)
	}
	in.Path = "bill.csv"
	_, err = api.ExportBilling.Call(t.Context(), f, in)
	files, _ := os.ReadDir(f.config.ExportDir)
	if err == nil || len(files) > 0 || len(f.exported) > 0 {
		t.Errorf("got %v, the files %v and the notices %v", err, files, f.exported)
	}
}

func TestAnExplainedBillIsText(t *testing.T) {
	q := mayBill("flat")
	q.Explain = true
	got, err := printed(t, newYard(t), api.ExportBilling, api.Export[api.BillQuery]{Of: q})
	if !strings.Contains(got, "measured: (160.5 - 100) × 1 = 60.5 kWh") {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAChangedExportKeepsTheEarlierFile(t *testing.T) {
	f := newFixture(t)
	f.exportDir = t.TempDir()
	path := filepath.Join(f.exportDir, "t.csv")
	for i, step := range []struct {
		text                    string
		overwrite, isNew, keeps bool
	}{
		{text: "a", isNew: true},
		{text: "a"},
		{text: "b", isNew: true, keeps: true},
		{text: "c", overwrite: true},
	} {
		table := csvfile.Table{Columns: []string{"x"}, Rows: [][]csvfile.Cell{{{Text: step.text}}}}
		in := api.Export[csvfile.Table]{Of: table, Path: "t.csv", Overwrite: step.overwrite}
		written := must(t, f, api.ExportTable, in)
		content, err := os.ReadFile(path)
		check(t, err)
		if string(content) != "x\n"+step.text+"\n" || (written.Earlier != "") != step.keeps {
			t.Errorf("step %d: %q, %+v", i, content, written)
		}
		if notice := f.exported[i]; notice.Site != "yard" || notice.New != step.isNew {
			t.Errorf("step %d: %+v", i, notice)
		}
	}
	_, err := api.ExportTable.Call(t.Context(), f, api.Export[csvfile.Table]{Path: "../t.csv"})
	if err == nil {
		t.Error("a file was written above the export folder")
	}
}
