package data

import (
	"slices"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/reading"
)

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

func TestTheCatalogNotesWhenAMeterIsPolled(t *testing.T) {
	f := newFixture(t)
	yard := reading.Site{Name: "yard"}
	polled := Declaration{Site: yard, Meters: []DeclaredMeter{{Meter: reading.Meter{Name: "flat"}, Polled: true}}}
	day := func(n int) time.Time { return now.AddDate(0, 0, n) }
	var never time.Time
	for _, step := range []struct {
		name        string
		declaration Declaration
		at          time.Time
		from, until time.Time
	}{
		{"on a wrong clock", polled, never, never, never},
		{"first polled", polled, day(1), day(1), never},
		{"still polled", polled, day(2), day(1), never},
		{"left out", Declaration{Site: yard}, day(3), day(1), day(3)},
		{"still left out", Declaration{Site: yard}, day(4), day(1), day(3)},
		{"polled again", polled, day(5), day(1), never},
	} {
		f.declare(t, step.declaration, step.at)
		meters, err := f.Opened().Meters("yard")
		check(t, err)
		if m := meters[0]; !m.PolledFrom.Equal(step.from) || !m.PolledUntil.Equal(step.until) {
			t.Errorf("%s: from %v until %v", step.name, m.PolledFrom, m.PolledUntil)
		}
	}
}

func TestAnUnhostedSiteIsSeenOnlyByItsCaller(t *testing.T) {
	f := newYard(t)
	consumption := func() string { return must(t, f, api.Billing, mayBill("flat")).Rows[0].Consumption.String() }
	f.unhosted = &Declaration{
		Site:   reading.Site{Name: "yard"},
		Meters: []DeclaredMeter{{Meter: reading.Meter{Name: "flat", Multiplier: reading.FromInt(2, 0)}}},
	}
	if got := consumption(); got != "121" {
		t.Errorf("with the caller's multiplier: %s", got)
	}
	f.unhosted = &Declaration{Site: reading.Site{Name: "annex"}}
	if got := consumption(); got != "60.5" {
		t.Errorf("for another caller: %s", got)
	}
	if got := must(t, f, api.Readings, api.Query{Site: "annex"}); len(got.Readings) != 0 {
		t.Errorf("a site that is not stored has %v", got)
	}
}
