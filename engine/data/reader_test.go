package data

import (
	"strings"
	"testing"
	"time"

	"meterhost/store/period"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

func TestLatestValuesGoStaleAtTheirOwnPace(t *testing.T) {
	f := newFixture(t)
	f.importCSV(t, `time,site,meter,quantity,value
2026-06-01T09:00:00Z,yard,flat,energy_import,1
2026-06-01T10:00:00Z,yard,flat,energy_import,2
2026-06-01T10:30:00Z,yard,flat,frequency,50
2026-06-01T10:58:00Z,yard,flat,power,3
2026-06-01T10:59:00Z,yard,flat,power,4
`)
	reader := NewReader(f.Opened())
	for at, want := range map[string]string{
		"10:57:30": "energy_import=2 frequency=50 power=3",
		"11:01:00": "energy_import=2 frequency=50 power=4",
		"11:01:01": "energy_import=2 frequency=stale power=4",
		"11:02:01": "energy_import=2 frequency=stale power=stale",
		"12:01:01": "energy_import=stale frequency=stale power=stale",
	} {
		now, err := time.Parse(time.DateTime, "2026-06-01 "+at)
		check(t, err)
		latest, err := reader.Latest(t.Context(), "yard", "flat", nil, now)
		check(t, err)
		var got []string
		for _, v := range latest.Values {
			text := v.Value.String()
			if v.Stale {
				text = "stale"
			}
			got = append(got, v.Quantity+"="+text)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("at %s: got %v, want %s", at, got, want)
		}
	}
	none, err := reader.Latest(t.Context(), "yard", "other", nil, now)
	if err != nil || !none.Time.IsZero() {
		t.Errorf("a meter without readings: %v, %v", none, err)
	}
}

func TestBatchesHoldEachPointOfThePeriodOnce(t *testing.T) {
	db, err := newFixture(t).Writable()
	check(t, err)
	power, _ := reading.Lookup("power")
	second := func(n int) time.Time { return now.Add(time.Duration(n) * time.Second) }
	var readings []reading.Reading
	for i := range pointsInBatch + 100 {
		values := []reading.Value{{Quantity: power}}
		readings = append(readings, reading.Reading{Site: "yard", Meter: "flat", Time: second(i), Values: values})
	}
	check(t, db.Append(t.Context(), readings))

	const first, end = 10, pointsInBatch + 50
	site := selection.Site{Name: "yard", Period: period.Period{Start: second(first), End: second(end)}}
	next := first
	check(t, NewReader(db).EachBatch(t.Context(), site, "flat", "power", func(points []reading.Point) {
		for _, p := range points {
			if p.Time != second(next).UnixMilli() {
				t.Fatalf("point %d is at %d", next, p.Time)
			}
			next++
		}
	}))
	if next != end {
		t.Errorf("the points end at %d, want %d", next, end)
	}
}
