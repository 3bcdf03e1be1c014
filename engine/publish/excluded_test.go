package publish

import (
	"testing"
	"time"

	"meterhost/store/reading"
)

func TestAnExclusionOfSingleReadingsSparesThoseBetween(t *testing.T) {
	corrections := []reading.Correction{{
		Kind: reading.Exclusion, From: time.UnixMilli(1000), To: time.UnixMilli(4000),
		Times: map[string][]int64{"m": {1000, 3000}},
	}}
	want(t, excluded(corrections, "m", "energy_import", 1000), true)
	want(t, excluded(corrections, "m", "energy_import", 2000), false)
	want(t, excluded(corrections, "other", "energy_import", 1000), false)
}
