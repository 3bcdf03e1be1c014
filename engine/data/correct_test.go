package data

import (
	"slices"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

type options = api.CorrectionOptions

func correction(kind reading.CorrectionKind, o options) api.Correction {
	return api.Correction{Kind: kind, Meter: "flat", CorrectionOptions: o}
}

func TestCorrectionsAreListedInTheSitesZoneUntilWithdrawn(t *testing.T) {
	f := newYard(t)
	single := must(t, f, api.Correct, correction(reading.Exclusion, options{At: "2026-05-15", Reason: "test"}))
	must(t, f, api.Correct, correction(reading.Exclusion, options{From: "2026-05-02", To: "2026-05-03", Reason: "rig"}))
	must(t, f, api.Correct, correction(reading.Exchange, options{At: "2026-05-20T10:30"}))

	list := must(t, f, api.Corrections, "yard")
	var got []string
	for _, at := range []time.Time{list[0].From, list[0].To, list[1].From, list[1].To, list[2].From} {
		got = append(got, at.Format("02 15:04:05Z07"))
	}
	want := []string{"15 00:00:00+02", "15 00:00:01+02", "02 00:00:00+02", "03 00:00:00+02", "20 10:30:00+02"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	must(t, f, api.Withdraw, single.ID)
	if left := must(t, f, api.Corrections, ""); len(left) != 2 {
		t.Errorf("got %v", left)
	}
}

func TestWrongCorrections(t *testing.T) {
	f := newYard(t)
	const day = "2026-05-15"
	negative := map[string]reading.Decimal{"energy_import": reading.FromInt(-1, 0)}
	neverRead := map[string]reading.Decimal{"energy_export": {}}
	for _, c := range []struct {
		kind    reading.CorrectionKind
		options options
		part    string
	}{
		{reading.Exchange, options{}, "an exchange needs at"},
		{reading.Exchange, options{At: day, To: day}, "takes no range"},
		{reading.Exchange, options{At: "soon"}, "not a date or time"},
		{reading.Exchange, options{At: day, First: negative}, "a counter cannot read -1"},
		{reading.Exchange, options{At: day, Final: neverRead}, `unknown quantity "energy_export"`},
		{reading.Exclusion, options{At: day}, "needs a reason"},
		{reading.Exclusion, options{Reason: "r", At: day, NewSerial: "B"}, "belong to an exchange"},
		{reading.Exclusion, options{Reason: "r", From: day}, "either at, or from and to"},
		{reading.Exclusion, options{Reason: "r", At: day, From: day, To: day}, "either at, or from and to"},
		{reading.Exclusion, options{Reason: "r", From: "soon", To: day}, "not a date or time"},
		{reading.Exclusion, options{Reason: "r", At: day + "T01:00"}, "the nearest is at 2026-05-15T00:00:00+02:00"},
		{reading.Exclusion, options{Reason: "r", At: "2026-05-14T23:59:59.999"}, "flat has no reading at"},
		{reading.Exclusion, options{Reason: "r", At: "2026-05-20"}, "shows their times"},
	} {
		_, err := api.Correct.Call(t.Context(), f, correction(c.kind, c.options))
		wantError(t, err, problem.Invalid, c.part)
	}
	if list := must(t, f, api.Corrections, ""); len(list) > 0 {
		t.Errorf("stored: %v", list)
	}
}

func TestACorrectionNeedsOneRealMeter(t *testing.T) {
	f := newYard(t)
	f.importCSV(t, "time,site,meter,power\n2026-05-01T00:00:00Z,annex,flat,9\n")
	in := correction(reading.Exchange, options{At: "2026-05-20"})
	for meter, part := range map[string]string{
		"flat": "both annex and yard have a meter flat",
		"both": "both is a virtual meter",
		"f*":   `unknown meter "f*"`,
	} {
		in.Meter = meter
		_, err := api.Correct.Call(t.Context(), f, in)
		wantError(t, err, problem.Invalid, part)
	}
	in.Site = "annex"
	in.Meter = "flat"
	if got := must(t, f, api.Correct, in); got.Site != "annex" {
		t.Errorf("got %+v", got)
	}
}
