package data

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

var now = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

// fixture is a folder with one caller, whose site is yard.
type fixture struct {
	*Folder
	api.Handlers
	unhosted *Declaration
	exported []Exported
	// exportDir replaces the folder's, unless it is empty.
	exportDir string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Handlers: api.Handlers{}}
	f.Folder = NewFolder(Config{
		Dir:       t.TempDir(),
		ExportDir: t.TempDir(),
		Clock:     clock.NewVirtual(now),
		Log:       slog.New(slog.DiscardHandler),
		NoSync:    true,
		Exported:  func(e Exported) { f.exported = append(f.exported, e) },
	})
	f.Serve(f.Handlers, f)
	t.Cleanup(func() {
		if err := f.Close(); err != nil {
			t.Error(err)
		}
	})
	return f
}

func (f *fixture) SiteName() string       { return "yard" }
func (f *fixture) Unhosted() *Declaration { return f.unhosted }
func (f *fixture) ExportDir() string      { return f.exportDir }

func must[In, Out any](t *testing.T, c api.Caller, op api.Op[In, Out], in In) Out {
	t.Helper()
	out, err := op.Call(t.Context(), c, in)
	if err != nil {
		t.Fatalf("%s: %v", op, err)
	}
	return out
}

// printed returns what an operation writes to the call's output, and its error.
func printed[In, Out any](t *testing.T, c api.Caller, op api.Op[In, Out], in In) (string, error) {
	var out strings.Builder
	_, err := op.Call(api.WithStreams(t.Context(), api.Streams{Out: &out}), c, in)
	return out.String(), err
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, code problem.Code, part string) {
	t.Helper()
	if problem.CodeOf(err) != code || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error of code %s with %q", err, code, part)
	}
}

func (f *fixture) declare(t *testing.T, d Declaration, at time.Time) {
	t.Helper()
	check(t, f.Declare(func() (*Declaration, time.Time) { return &d, at }))
}

func (f *fixture) importCSV(t *testing.T, text string) api.Imported {
	t.Helper()
	ctx := api.WithStreams(t.Context(), api.Streams{In: strings.NewReader(text)})
	report, err := api.Import.Call(ctx, f, csvfile.ImportOptions{})
	check(t, err)
	return report
}

const yardReadings = `time,site,meter,serial,energy_import,power
2026-05-01T00:00:00+02:00,yard,flat,A1,100,5
2026-05-15T00:00:00+02:00,yard,flat,A1,130,
2026-06-01T00:00:00+02:00,yard,flat,A1,160.5,7
2026-05-10T00:00:00+02:00,yard,shop,,20,
2026-06-01T00:00:00+02:00,yard,shop,,30,
`

// newYard has yardReadings at a site in Berlin, which also has the virtual meter both.
func newYard(t *testing.T) *fixture {
	f := newFixture(t)
	both := reading.Meter{Name: "both", Add: []reading.Part{{Meter: "flat"}, {Meter: "shop"}}}
	f.declare(t, Declaration{
		Site:   reading.Site{Name: "yard", Timezone: "Europe/Berlin"},
		Meters: []DeclaredMeter{{Meter: both}},
	}, now)
	f.importCSV(t, yardReadings)
	return f
}

func mayBill(meters ...string) api.BillQuery {
	return api.BillQuery{Query: billing.Query{Selection: api.Query{Period: "last-month", Meters: meters}}}
}
