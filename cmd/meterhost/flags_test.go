package main

import (
	"slices"
	"testing"
	"time"
)

func TestMemoryLimits(t *testing.T) {
	const refused = 0
	for text, want := range map[string]int64{
		"32":    33_554_432,
		"256mb": 268_435_456,
		"1GiB":  1_073_741_824,
		"4G":    4_294_967_296,

		"31MB": refused, "1.5GB": refused, "-1GB": refused, "512KB": refused, "": refused, "99999999999GB": refused,
	} {
		got, err := parseMemoryLimit(text)
		if got != want || (err != nil) != (want == refused) {
			t.Errorf("%q gives %d and %v, want %d", text, got, err, want)
		}
	}
}

func TestUnitLists(t *testing.T) {
	for text, want := range map[string][]int{
		"7":          {7},
		"3-5, 0,4-6": {3, 4, 5, 0, 6},
		"254-255":    {254, 255},

		"256": nil, "5-3": nil, "1,,2": nil, "-1": nil, "": nil,
	} {
		got, err := parseUnits(text)
		if !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("%q gives %v and %v, want %v", text, got, err, want)
		}
	}
}

func TestFaultsOfARehearsal(t *testing.T) {
	at := func(hour int) time.Time { return time.Date(2026, 10, 14, hour, 0, 0, 0, time.UTC) }
	for text, want := range map[string]fault{
		"main@2026-10-14T10:00":             {"main", at(10), at(11)},
		"a@b@2026-10-14..2026-10-14T06:00":  {"a@b", at(0), at(6)},
		"main@2026-10-14T10:00..2026-10-14": {},
		"main@2026-10-14..soon":             {},
		"main@soon":                         {},
		"@2026-10-14":                       {},
		"2026-10-14":                        {},
	} {
		got, ok := parseFault(text, time.Hour, time.UTC)
		same := got.meter == want.meter && got.from.Equal(want.from) && got.to.Equal(want.to)
		if !same || ok != (want.meter != "") {
			t.Errorf("%s gives %v and %v, want %v", text, got, ok, want)
		}
	}
	if _, ok := parseFault("main@2026-10-14..2026-10-15", 0, time.UTC); ok {
		t.Error("a fault that takes no time has been given a range")
	}
}
