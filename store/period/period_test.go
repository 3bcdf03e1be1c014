package period

import (
	"strings"
	"testing"
	"time"
)

func zone(t *testing.T, name string) *time.Location {
	t.Helper()
	z, err := Zone(name)
	if err != nil {
		t.Fatal(err)
	}
	return z
}

func TestParse(t *testing.T) {
	at := time.Date(2026, 10, 31, 23, 5, 0, 0, time.UTC) // 00:05 on Sunday 1 November in Berlin
	for _, c := range []struct {
		spec, zone string
		startDay   int
		want       string
	}{
		{"2026", "UTC", 0, "2026 2026-01-01T00:00:00Z 2027-01-01T00:00:00Z"},
		{"2026-q4", "Europe/Berlin", 0, "2026-Q4 2026-10-01T00:00:00+02:00 2027-01-01T00:00:00+01:00"},
		{"2026-W43", "Europe/Berlin", 0, "2026-W43 2026-10-19T00:00:00+02:00 2026-10-26T00:00:00+01:00"},
		{"2026-W01", "UTC", 0, "2026-W01 2025-12-29T00:00:00Z 2026-01-05T00:00:00Z"},
		{"2026-W53", "UTC", 0, "2026-W53 2026-12-28T00:00:00Z 2027-01-04T00:00:00Z"},
		{"last-month", "Europe/Berlin", 0, "2026-10 2026-10-01T00:00:00+02:00 2026-11-01T00:00:00+01:00"},
		{"last-month", "UTC", 0, "2026-09 2026-09-01T00:00:00Z 2026-10-01T00:00:00Z"},
		{"last-month", "Europe/Berlin", 15, "2026-09 2026-09-15T00:00:00+02:00 2026-10-15T00:00:00+02:00"},
		{"2026-01", "UTC", 31, "2026-01 2026-01-31T00:00:00Z 2026-02-28T00:00:00Z"},
		{"yesterday", "Europe/Berlin", 0, "2026-10-31 2026-10-31T00:00:00+01:00 2026-11-01T00:00:00+01:00"},
		{"this-week", "Europe/Berlin", 0, "2026-W44 2026-10-26T00:00:00+01:00 2026-11-02T00:00:00+01:00"},
		{"last-quarter", "UTC", 0, "2026-Q3 2026-07-01T00:00:00Z 2026-10-01T00:00:00Z"},
		{"last-year", "UTC", 6, "2025 2025-01-06T00:00:00Z 2026-01-06T00:00:00Z"},
		{"2018-11-04", "America/Sao_Paulo", 0, "2018-11-04 2018-11-04T01:00:00-02:00 2018-11-05T00:00:00-02:00"},
		{"2025-11-02", "America/Havana", 0, "2025-11-02 2025-11-02T00:00:00-04:00 2025-11-03T00:00:00-05:00"},
		{"2026-10..2026-10-15", "UTC", 0, "2026-10-01_2026-10-15 2026-10-01T00:00:00Z 2026-10-15T00:00:00Z"},
		{
			"2026-10-14 12:30..today", "Europe/Berlin", 0,
			"2026-10-14T123000+0200_2026-11-01 2026-10-14T12:30:00+02:00 2026-11-01T00:00:00+01:00",
		},
		{
			"2026-10-25T02:30+01:00..2026-10-25T03:00", "Europe/Berlin", 0,
			"2026-10-25T023000+0100_2026-10-25T030000+0100 2026-10-25T02:30:00+01:00 2026-10-25T03:00:00+01:00",
		},

		{"2026-13", "UTC", 0, "the calendar has no 2026-13"},
		{"2026-02-29", "UTC", 0, "the calendar has no"},
		{"2025-W53", "UTC", 0, "the calendar has no"},
		{"2026-Q5", "UTC", 0, "the calendar has no"},
		{"2011-12-30", "Pacific/Apia", 0, "the calendar has no"},
		{"Last Month", "UTC", 0, `"Last Month" is not a period: did you mean "last-month"?`},
		{"2026-10", "UTC", 32, "a month cannot start on day 32"},
		{"2026-10-14..2026-10-14", "UTC", 0, "the range from"},
		{
			"2026-10-25T02:30..2027", "Europe/Berlin", 0,
			"2026-10-25T02:30 comes twice in Europe/Berlin, where the clocks go back: " +
				"write 2026-10-25T02:30:00+02:00 or 2026-10-25T02:30:00+01:00",
		},
		{"2026-03-29T02:30..2027", "Europe/Berlin", 0, "2026-03-29T02:30 does not exist"},
		{"25.10.2026 02:30..2027", "UTC", 0, `"25.10.2026 02:30" is not a date or time`},
	} {
		p, err := Parse(c.spec, at, zone(t, c.zone), c.startDay)
		got := p.Label + " " + p.Start.Format(time.RFC3339) + " " + p.End.Format(time.RFC3339)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasPrefix(got, c.want) {
			t.Errorf("%s:\n got %s\nwant %s", c.spec, got, c.want)
		}
	}
}

func lengths(t *testing.T, spec, zoneName, every string) (all []time.Duration) {
	t.Helper()
	p, err := Parse(spec, time.Time{}, zone(t, zoneName), 0)
	if err != nil {
		t.Fatal(err)
	}
	e, err := ParseEvery(every)
	if err != nil {
		t.Fatal(err)
	}
	at := p.Start
	for start, end := range e.Cut(p, 0) {
		if !start.Equal(at) || !end.After(start) {
			t.Fatalf("%s to %s follows %s", start, end, at)
		}
		all = append(all, end.Sub(start))
		at = end
	}
	if !at.Equal(p.End) {
		t.Fatalf("the intervals end at %s", at)
	}
	return all
}

func TestCut(t *testing.T) {
	for _, c := range []struct {
		spec, zone, every string
		count             int
		first, second     string
	}{
		{"2026-10-25", "Europe/Berlin", "1h", 25, "1h", "1h"},
		{"2026-03-29", "Europe/Berlin", "hour", 23, "1h", "1h"},
		{"2026-10-25", "Europe/Berlin", "15m", 100, "15m", "15m"},
		{"2026-10-25", "Europe/Berlin", "2h", 12, "2h", "3h"},
		{"2026-03-29", "Europe/Berlin", "2h", 12, "2h", "1h"},
		{"2026-10-25", "Europe/Berlin", "6h", 4, "7h", "6h"},
		{"2026-10-25..2026-10-27", "Europe/Berlin", "24h", 2, "25h", "24h"},
		{"2018-11-04", "America/Sao_Paulo", "hour", 23, "1h", "1h"},
		{"2025-11-02", "America/Havana", "hour", 25, "1h", "1h"},
		{"2026-04-05", "Australia/Lord_Howe", "hour", 24, "1h", "1h30m"},
		{"2026-10-01T00:20..2026-10-02", "Asia/Kathmandu", "hour", 24, "40m", "1h"},
		{"2026-10", "UTC", "week", 5, "96h", "168h"},
		{"2026", "UTC", "month", 12, "744h", "672h"},
		{"2011-12", "Pacific/Apia", "day", 30, "24h", "24h"},
	} {
		first, _ := time.ParseDuration(c.first)
		second, _ := time.ParseDuration(c.second)
		if got := lengths(t, c.spec, c.zone, c.every); len(got) != c.count || got[0] != first || got[1] != second {
			t.Errorf("%v: got %d intervals, starting %v", c, len(got), got[:2])
		}
	}
}

func TestIntervalsFillDecades(t *testing.T) {
	oddZones := []string{
		"America/St_Johns", "America/Santiago", "Pacific/Apia",
		"Africa/Casablanca", "Antarctica/Troll", "Australia/Lord_Howe",
	}
	longestOf := map[string]time.Duration{"90m": 4 * time.Hour, "day": 26 * time.Hour, "month": 746 * time.Hour}
	for _, name := range oddZones {
		for every, longest := range longestOf {
			for _, length := range lengths(t, "2005..2045", name, every) {
				if length > longest {
					t.Fatalf("%s has a %s of %s", name, every, length)
				}
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, text := range []string{"", "30s", "7m", "2d", "-1h", "0", "fortnight"} {
		if _, err := ParseEvery(text); err == nil {
			t.Errorf("%q is taken for a length of interval", text)
		}
	}
	if _, err := Zone("Berlin"); err == nil || !strings.Contains(err.Error(), "Europe/Berlin") {
		t.Errorf("got %v", err)
	}
}
