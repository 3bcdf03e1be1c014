package store

import (
	"testing"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

func TestCorrections(t *testing.T) {
	s := openIn(t, t.TempDir(), Options{Now: func() time.Time { return epoch.Add(time.Hour) }})
	c := reading.Correction{Kind: reading.Exchange, Site: "s", Meter: "m", From: epoch}
	c.Final = map[string]reading.Decimal{"energy_import": reading.FromInt(15, -1)}
	const first = `{"id":1,"recorded":"2026-01-01T01:00:00Z","kind":"exchange","site":"s","meter":"m",` +
		`"from":"2026-01-01T00:00:00Z","final":{"energy_import":1.5}}`
	wantJSON(t, must(s.Correct(c)), first)
	c.From = epoch.In(time.FixedZone("", 3600))
	wantJSON(t, must(s.Correct(c)), first)
	must(s.Correct(reading.Correction{Kind: reading.Exclusion, Site: "other", From: epoch, To: epoch.Add(1)}))
	wantJSON(t, must(s.Corrections("s")), "["+first+"]")

	check(t, s.Withdraw(1))
	check(t, s.Withdraw(1))
	wantProblem(t, s.Withdraw(7), problem.Invalid, "no correction 7")
	s = reopen(t, s)
	wantJSON(t, must(s.Corrections("s")), "null")
	if again := must(s.Correct(c)); again.ID != 3 || len(must(s.Corrections(""))) != 2 {
		t.Errorf("recorded again as %+v", again)
	}
	for _, bad := range []reading.Correction{
		{Kind: "swap", Site: "s", Meter: "m", From: epoch},
		{Kind: reading.Exchange, Site: "s", From: epoch},
		{Kind: reading.Exchange, Site: "s", Meter: "m"},
		{Kind: reading.Exclusion, Site: "s", From: epoch, To: epoch},
	} {
		_, err := s.Correct(bad)
		wantProblem(t, err, problem.Invalid)
	}
	check(t, s.Close())
	if report := verified(t, s.dir); report.Corrections != 3 {
		t.Errorf("%d corrections are on disk", report.Corrections)
	}
}
