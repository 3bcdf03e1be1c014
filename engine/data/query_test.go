package data

import (
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/billing"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func TestReadings(t *testing.T) {
	f := newYard(t)
	for _, c := range []struct {
		query api.Query
		want  string
	}{
		{api.Query{}, "flat:100 flat:5 flat:130 flat:160.5 flat:7 shop:20 shop:30"},
		{api.Query{Period: "2026-05", Quantities: []string{"energy_*"}}, "flat:100 flat:130 shop:20"},
		{api.Query{Period: "2026-05", Timezone: "UTC", Meters: []string{"f*"}}, "flat:130 flat:160.5 flat:7"},
		{api.Query{From: "2026-05-15", Meters: []string{"shop"}}, "shop:30"},
		{api.Query{To: "2026-05-10"}, "flat:100 flat:5"},
		{api.Query{Quantities: []string{"frequency"}}, ""},
		{api.Query{Meters: []string{"both"}}, ""},
	} {
		var got []string
		for _, row := range must(t, f, api.Readings, c.query).Readings {
			for _, value := range row.Values {
				got = append(got, row.Meter+":"+value.String())
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%+v: got %v, want %s", c.query, got, c.want)
		}
	}
}

func TestReadingsDescribeEachQuantityOnce(t *testing.T) {
	rows := must(t, newYard(t), api.Readings, api.Query{})
	if len(rows.Quantities) != 2 || rows.Quantities[rows.Readings[2].Quantities[1]].Name != "power" {
		t.Errorf("got %+v", rows)
	}
}

func TestASiteWithoutASelectedMeterGivesNoReadings(t *testing.T) {
	f := newYard(t)
	f.importCSV(t, "time,site,meter,power\n2026-05-01T00:00:00Z,annex,lift,9\n")
	rows := must(t, f, api.Readings, api.Query{Meters: []string{"lift"}})
	if len(rows.Readings) != 1 || rows.Readings[0].Site != "annex" {
		t.Errorf("got %+v", rows.Readings)
	}
}

func TestWrongQueries(t *testing.T) {
	_, err := api.Readings.Call(t.Context(), newFixture(t), api.Query{})
	if problem.CodeOf(err) != problem.Storage {
		t.Errorf("without a store: %v", err)
	}
	f := newYard(t)
	for part, q := range map[string]api.Query{
		`unknown site "yarn"`:    {Period: "today", Site: "yarn"},
		`unknown meter "flab"`:   {Period: "today", Meters: []string{"flab"}},
		`unknown quantity "joy"`: {Period: "today", Quantities: []string{"joy"}},
		"both a period and from": {Period: "today", From: "2026"},
		"is empty":               {From: "today", To: "today"},
	} {
		_, err := api.Readings.Call(t.Context(), f, q)
		wantError(t, err, problem.Invalid, part)
		_, err = api.Billing.Call(t.Context(), f, api.BillQuery{Query: billing.Query{Selection: q}})
		wantError(t, err, problem.Invalid, part)
	}
}

func TestScriptsGetALimitedNumberOfRows(t *testing.T) {
	q := billing.Query{Selection: api.Query{Period: "2026-Q2", Meters: []string{"flat"}}, Every: "1m"}
	_, err := api.Billing.Call(t.Context(), newYard(t), api.BillQuery{Query: q})
	wantError(t, err, problem.Limit, "more than 100000 rows")

	power, _ := reading.Lookup("power")
	one := reading.Reading{Values: []reading.Value{{Quantity: power}}}
	rows := rowCollector{indexes: map[reading.Quantity]int{}}
	for range 100_000 {
		check(t, rows.add(one))
	}
	wantError(t, rows.add(one), problem.Limit, "exportReadings")
}

func TestLatestReading(t *testing.T) {
	empty := newFixture(t)
	if got := must(t, empty, api.Latest, "flat"); got != nil || empty.hasStore() {
		t.Errorf("got %v, and a store was made: %v", got, empty.hasStore())
	}
	f := newYard(t)
	if got, _ := must(t, f, api.Latest, "flat").Get("power"); got.String() != "7" {
		t.Errorf("the power is %s", got)
	}
	if got := must(t, f, api.Latest, "both"); got != nil {
		t.Errorf("a meter without readings has %v", got)
	}
}
