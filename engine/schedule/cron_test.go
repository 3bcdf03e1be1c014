package schedule

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"meterhost/store/problem"
)

func TestNext(t *testing.T) {
	for _, c := range []struct{ cron, zone, from, want string }{
		{"30 2 * * *", "Europe/Berlin", "2026-03-28T03:00:00+01:00", "03-29 03:00:00+02, 03-30 02:30:00+02"},
		{"30 2 * * *", "Europe/Berlin", "2026-10-24T03:00:00+02:00", "10-25 02:30:00+02, 10-26 02:30:00+01"},
		{"30 2 * * *", "Europe/Berlin", "2026-10-25T02:10:00+01:00", "10-26 02:30:00+01"},
		{"0,30 2,3 * * *", "Europe/Berlin", "2026-03-29T00:00:00+01:00",
			"03-29 03:00:00+02, 03-29 03:30:00+02, 03-30 02:00:00+02"},
		{"0 3 * * *", "Europe/Berlin", "2026-10-25T00:00:00+02:00", "10-25 03:00:00+01, 10-26 03:00:00+01"},
		{"*/30 * * * *", "Europe/Berlin", "2026-10-25T01:45:00+02:00",
			"10-25 02:00:00+02, 10-25 02:30:00+02, 10-25 02:00:00+01, 10-25 02:30:00+01, 10-25 03:00:00+01"},
		{"@hourly", "Europe/Berlin", "2026-03-29T00:30:00+01:00", "03-29 01:00:00+01, 03-29 03:00:00+02"},
		{"0 0 * * *", "America/Santiago", "2026-09-05T12:00:00-04:00", "09-06 01:00:00-03, 09-07 00:00:00-03"},
		{"0 12 * * *", "Pacific/Apia", "2011-12-29T13:00:00-10:00", "12-31 00:00:00+14, 12-31 12:00:00+14"},
		{"5 0 1 * *", "Europe/Berlin", "2026-10-01T00:05:00+02:00", "11-01 00:05:00+01, 12-01 00:05:00+01"},
		{"@every 15m", "Asia/Kathmandu", "2026-06-01T10:03:07+05:45", "06-01 10:15:00+05, 06-01 10:30:00+05"},
		{"@every 1d", "Europe/Berlin", "2026-10-24T12:00:00+02:00", "10-25 00:00:00+02, 10-26 00:00:00+01"},
		{"*/20 * * * * *", "UTC", "2026-06-01T10:00:19.9Z", "06-01 10:00:20+00, 06-01 10:00:40+00"},
		{"0 8 * * 7", "UTC", "2026-06-01T00:00:00Z", "06-07 08:00:00+00"},
		{"0 8 * * SAT-SUN", "UTC", "2026-06-01T00:00:00Z", "06-06 08:00:00+00, 06-07 08:00:00+00, 06-13 08:00:00+00"},
	} {
		cron := mustParse(t, c.cron)
		zone, _ := time.LoadLocation(c.zone)
		at, _ := time.Parse(time.RFC3339, c.from)
		var got []string
		for range strings.Count(c.want, ",") + 1 {
			at = cron.Next(at, zone)
			got = append(got, at.Format("01-02 15:04:05-07"))
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s in %s from %s: %v", c.cron, c.zone, c.from, got)
		}
	}
}

func TestWhatTheLibraryWouldMisread(t *testing.T) {
	for _, text := range []string{
		"", "* * *", "0 0 30 2 *", "*/90 * * * *", "*-5 * * * *", ", * * * *", "0 22-2 * * *",
		"61 * * * *", "*/0 * * * *", "0 0 L * *", "TZ=X", "TZ=", "CRON_TZ=UTC * * * * *", "@reboot",
		"@every", "@every soon", "@every 100ms", "@every 1500ms", "@every 0s", "@every -5s",
	} {
		if _, err := Parse(text); problem.CodeOf(err) != problem.Invalid {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestCountIsExactForADayAndEstimatesADecade(t *testing.T) {
	cron := mustParse(t, "0,5 * * * *")
	from := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for days, want := range map[int]int64{1: 49, 3650: 175_201} {
		if got := cron.Count(from, from.AddDate(0, 0, days), time.UTC); got != want {
			t.Errorf("%d runs in %d days, want %d", got, days, want)
		}
	}
}

func TestShortestAndSteady(t *testing.T) {
	for _, c := range []struct {
		cron     string
		shortest time.Duration
		steady   bool
	}{
		{"0,5 * * * *", 5 * time.Minute, true},
		{"@every 1h", time.Hour, true},
		{"@every 2h", 2 * time.Hour, false},
		{"0 6,22 * * *", 8 * time.Hour, false},
	} {
		cron := mustParse(t, c.cron)
		if got := cron.Shortest(clock("00:00:00")); got != c.shortest || cron.Steady() != c.steady {
			t.Errorf("%s: the shortest is %v, and steady is %v", c.cron, got, cron.Steady())
		}
	}
}
