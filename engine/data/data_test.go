package data

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// fixture is a folder with one caller, whose site is yard.
type fixture struct {
	*Folder
	api.Handlers
	unhosted *Declaration
	exported []Exported
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Handlers: api.Handlers{}}
	f.Folder = NewFolder(Config{
		Dir:       t.TempDir(),
		ExportDir: t.TempDir(),
		Clock:     clock.NewVirtual(time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)),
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
func (f *fixture) ExportDir() string      { return "" }

func must[In, Out any](t *testing.T, c api.Caller, op api.Op[In, Out], in In) Out {
	t.Helper()
	out, err := op.Call(t.Context(), c, in)
	if err != nil {
		t.Fatalf("%s: %v", op, err)
	}
	return out
}

func TestAnImportLeavesTheZoneOfAHostedSite(t *testing.T) {
	f := newFixture(t)
	hosted := reading.Site{Name: "yard"}
	err := f.Declare(func() (*Declaration, time.Time) { return &Declaration{Site: hosted}, time.Time{} })
	if err != nil {
		t.Fatal(err)
	}
	imported := reading.Site{Name: "annex", Timezone: "Asia/Tokyo"}
	err = f.declareImported([]reading.Site{imported, {Name: hosted.Name, Timezone: "Asia/Tokyo"}})
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := f.Opened().Sites(); !slices.Equal(got, []reading.Site{imported, hosted}) {
		t.Errorf("the sites are %v", got)
	}
}

func nestedLists(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestStateThatCouldNotBeReadIsRefused(t *testing.T) {
	f := newFixture(t)
	for text, want := range map[string]problem.Code{nestedLists(1001): problem.Limit, "{": problem.Invalid} {
		_, err := api.SetState.Call(t.Context(), f, api.StateEntry{Key: "k", JSON: text})
		if problem.CodeOf(err) != want {
			t.Errorf("%.10s: %v", text, err)
		}
	}
}

func TestStateOfAnEarlierReleaseIsReadOrCanBeReplaced(t *testing.T) {
	f := newFixture(t)
	db, err := f.Writable()
	if err != nil {
		t.Fatal(err)
	}
	put := func(text string) {
		if err := db.Put(stateSpace, "yard\nk", []byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	put(nestedLists(10_000))
	if must(t, f, api.GetState, "k").JSON != nestedLists(10_000) {
		t.Error("a value that could be read is lost")
	}
	for _, replacement := range []string{"1", ""} {
		put(nestedLists(10_001))
		_, err := api.GetState.Call(t.Context(), f, "k")
		if problem.CodeOf(err) != problem.Limit || !strings.Contains(err.Error(), `"k" is nested 10001 deep`) {
			t.Error(err)
		}
		must(t, f, api.SetState, api.StateEntry{Key: "k", JSON: replacement})
		if got := must(t, f, api.GetState, "k").JSON; got != replacement {
			t.Errorf("%.10s, want %s", got, replacement)
		}
	}
}
