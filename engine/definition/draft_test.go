package definition

import (
	"fmt"
	"testing"
	"time"

	"meterhost/engine/protocol"
	"meterhost/store"
	"meterhost/store/reading"
)

func TestSiteSetsTheNameZoneAndRetention(t *testing.T) {
	const day = 24 * time.Hour
	r := newRig(t, hosted)
	r.Begin("", "file")
	r.must(`site {"timezone": "Asia/Tokyo",
		"retention": {"thinAfter": "90d", "thinTo": "1h", "dropGaugesAfter": "400d"}}`)
	site := r.Site()
	want := store.Retention{ThinAfter: 90 * day, ThinTo: time.Hour, DropGaugesAfter: 400 * day}
	if site.Name != "file" || site.Zone.String() != "Asia/Tokyo" || site.Retention != want {
		t.Error(site.Name, site.Zone, site.Retention)
	}
}

func TestAFaultySiteChangesNothing(t *testing.T) {
	r := newRig(t, hosted)
	for _, c := range [][2]string{
		{`"timezone": "Mars/Olympus"`, "Mars/Olympus"},
		{`"retention": {"thinAfter": "23h"}`, `thinAfter cannot be "23h": give a time, at least "1d"`},
		{`"retention": {"thinAfter": "2d", "thinTo": "2d"}`, `thinTo cannot be "2d"`},
		{`"retention": {"dropGaugesAfter": "soon"}`, `dropGaugesAfter cannot be "soon"`},
		{`"retention": {"thinTo": "1h"}`, "thinTo needs thinAfter"},
	} {
		r.refuses(`site {"name": "mill", `+c[0]+`}`, c[1])
	}
	r.refuses(`site {"name": "a\nb"}`, "site")
	if r.Name() != "repl" {
		t.Error(r.Name())
	}
	r.must(`site {"name": "mill"}`)
}

func TestAScriptCannotRenameASiteWhoseNameIsInUse(t *testing.T) {
	for _, use := range []func(rig){
		func(r rig) { r.UseName() },
		func(r rig) { r.Unhosted() },
		func(r rig) { r.must(`site {"name": "first"}`) },
	} {
		script := newRig(t, hosted)
		use(script)
		script.refuses(`site {"name": "mill"}`, "site() comes too late")

		repl := newRig(t, atREPL)
		use(repl)
		repl.must(`site {"name": "mill"}`)
	}
}

func TestOnlyASiteThatIsNamedOrHasMetersLiesOverTheCatalog(t *testing.T) {
	r := newRig(t, atREPL)
	if r.Unhosted() != nil {
		t.Error("a REPL with no script has a site")
	}
	r.must(`meter {"name": "m"}`)
	if d := r.Unhosted(); d == nil || d.Site.Name != "repl" {
		t.Error(d)
	}

	named := newRig(t, atREPL)
	named.Begin("", "mill")
	if d := named.Unhosted(); d == nil || d.Site.Name != "mill" {
		t.Error(d)
	}
	named.Seal()
	if named.Unhosted() != nil {
		t.Error("a site that is hosted lies over the catalog")
	}
}

func TestASealedSiteKeepsItsBusesUntilItIsReleased(t *testing.T) {
	r := withMeters(t)
	r.Seal()
	r.refuses(`meter {"name": "late"}`, "meter() cannot be called from a job")
	r.Discard()
	r.wantBuses(2)
	r.Site().Release()
	r.wantBuses(0)
}

func TestADraftThatIsDiscardedGivesUpItsBuses(t *testing.T) {
	r := withMeters(t)
	r.Discard()
	r.Discard()
	r.refuses(`meter {"name": "late", "bus": "toy://b"}`, "cannot be called")
	r.wantBuses(0)
}

func TestASiteHasALimitedSize(t *testing.T) {
	r := newRig(t, atREPL)
	for range 20_000 {
		r.must(`job {"name": "j", "cron": "@daily"}`)
	}
	r.refuses(`job {"name": "j", "cron": "@daily"}`, "at most 50000 meters, and 20000 polls, jobs and targets")
}

type rollovers map[string]reading.Decimal

func (r rollovers) Rollovers() map[string]reading.Decimal { return r }

func TestTheCatalogHasWhatBillsNeed(t *testing.T) {
	r := newRig(t, hosted)
	r.writeDriver()
	r.must(
		acmeA,
		`meter {"name": "b", "bus": "toy://b", "multiplier": 40, "rollover": 1000, "maxPower": 7, "tags": {"k": "v"}}`,
		`meter {"name": "c", "add": ["a"], "subtract": ["b"]}`,
		`poll {"cron": "@daily", "meters": ["b"]}`,
	)
	layouts := map[string]protocol.Layout{"a": rollovers{"energy_import": reading.FromInt(65536, 0)}}
	got := ""
	for _, m := range r.Site().Catalog(layouts).Meters {
		got += fmt.Sprintln(m.Name, m.Model, m.Polled, m.Multiplier, m.Rollover, m.MaxPower, m.Tags,
			m.Add, m.Subtract, m.Rollovers)
	}
	const want = `a acme false 0 0 0 map[] [] [] map[energy_import:65536]
b  true 40 1000 7 map[k:v] [] [] map[]
c  false 0 0 0 map[] [a] [b] map[]
`
	if got != want {
		t.Error(got)
	}
}
