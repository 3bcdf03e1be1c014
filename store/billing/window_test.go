package billing

import (
	"testing"
	"time"

	"meterhost/store/reading"
)

func TestAnExclusionOfSingleReadingsSparesTheOthers(t *testing.T) {
	at := func(hours int) time.Time { return midnight.Add(time.Duration(hours) * time.Hour) }
	var points []point
	for i, value := range []string{"10", "11", "12.9", "13", "14"} {
		points = append(points, point{Time: at(i).UnixMilli(), Number: decimal(value)})
	}
	for meter, want := range map[string]string{
		"m":     "10..11 measured, 11..12 estimated, 12..13 estimated, 13..14 measured",
		"other": "10..11 measured, 11..12.9 measured, 12.9..13 measured, 13..14 measured",
	} {
		source := oneMeter(reading.Meter{}, points)
		source.corrections = []reading.Correction{{
			Kind: reading.Exclusion, Site: "s", From: at(0), To: at(5),
			Times: map[string][]int64{meter: {at(2).UnixMilli()}},
		}}
		q := inRange("2026-01-01", "2026-01-01T04:00")
		q.Every = "1h"
		rows := bill(t, source, q)
		if got := figuresOf(rows); got != want {
			t.Errorf("naming a reading of %s: %s", meter, got)
		}
	}
}
