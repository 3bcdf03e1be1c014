package csvfile

import (
	"encoding/json"
	"strings"
	"testing"

	"meterhost/store/billing"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// The rows are in JSON, whose names are those of the columns.
const billRows = `[
	{"site":"s","meter":"a","serial":"A1","quantity":"energy_import","unit":"kWh",
	 "period_start":"2026-10-01T00:00:00Z","period_end":"2026-11-01T00:00:00Z",
	 "start_time":"2026-10-01T00:00:00Z","start_value":10,"end_time":"2026-10-09T00:00:00Z","end_value":12.5,
	 "multiplier":2,"consumption":5,"quality":"measured","note":"old meter","tags":{"unit":"3b"},
	 "peak_demand":1.5,"peak_unit":"kW","peak_time":"2026-10-02T12:00:00Z"},
	{"site":"s","meter":"a","serial":"A2","quantity":"energy_import","unit":"kWh",
	 "period_start":"2026-10-01T00:00:00Z","period_end":"2026-11-01T00:00:00Z",
	 "consumption":0.25,"quality":"partial","note":"new meter","tags":{"unit":"3b"}},
	{"site":"s","meter":"b","quantity":"energy_import","unit":"kWh",
	 "period_start":"2026-10-01T00:00:00Z","period_end":"2026-11-01T00:00:00Z","quality":"missing"}
]`

func writtenBill(t *testing.T, f Format, layout billing.Layout) (string, error) {
	t.Helper()
	var rows []billing.Row
	check(t, json.Unmarshal([]byte(billRows), &rows))
	var out strings.Builder
	w, err := NewBillWriter(&out, f, layout)
	check(t, err)
	for _, row := range rows {
		if err := w.Write(row); err != nil {
			return "", err
		}
	}
	err = w.Flush()
	return out.String(), err
}

func TestALongBill(t *testing.T) {
	const want = "site,meter,serial,quantity,period_start,period_end,start_time,start_value,end_time,end_value," +
		"multiplier,consumption,unit,quality,note,peak_demand,peak_unit,peak_time,tag_unit\n" +
		"s,a,A1,energy_import,10-01,11-01,10-01,10,10-09,12.5,2,5,kWh,measured,old meter,1.5,kW,10-02,3b\n" +
		"s,a,A2,energy_import,10-01,11-01,,,,,,0.25,kWh,partial,new meter,,,,3b\n" +
		"s,b,,energy_import,10-01,11-01,,,,,,,kWh,missing,,,,,\n"
	got, err := writtenBill(t, Format{DateFormat: "MM-DD"}, billing.Layout{Peak: true, Tags: []string{"unit"}})
	if got != want || err != nil {
		t.Errorf("got %v\n%s", err, got)
	}
}

func TestAWideBill(t *testing.T) {
	const want = "site,meter,period_start,period_end,energy_import (kWh),energy_import_quality,energy_import_note\n" +
		`s,a,10-01,11-01,5.25,partial,"old meter; new meter"` + "\n" +
		"s,b,10-01,11-01,,missing,\n"
	wide := Format{Layout: "wide", DateFormat: "MM-DD"}
	energy, _ := reading.Lookup("energy_import")
	got, err := writtenBill(t, wide, billing.Layout{Quantities: []*reading.Quantity{energy}})
	if got != want || err != nil {
		t.Errorf("got %v\n%s", err, got)
	}
	if _, err := writtenBill(t, wide, billing.Layout{}); problem.CodeOf(err) != problem.Conflict {
		t.Errorf("a quantity without a column gives %v", err)
	}
}

func TestATagNeverTakesTheNameOfAColumn(t *testing.T) {
	columns := BillColumns(billing.Layout{Tags: []string{"note", "peak_time", "tag_note", "tenant"}})
	got := strings.Join(columns[len(columns)-4:], " ")
	if got != "tag_tag_note tag_peak_time tag_note tenant" {
		t.Error(got)
	}
}
