package issued

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/store/billing"
	"meterhost/store/period"
	"meterhost/store/reading"
)

// afterOutage has issued October with readings until the 25th. Then the others have arrived: 10 kWh a day.
func afterOutage(t *testing.T, flat reading.Meter) *building {
	flat.Name = "flat"
	b := newBuilding(t, flat)
	b.read("flat", "10-01=500 10-25=740")
	b.issue("2026-10")
	b.read("flat", "11-05=850 12-01=1110")
	return b
}

func TestTheNextBillBeginsWhereTheLastEnded(t *testing.T) {
	b := afterOutage(t, reading.Meter{})
	november := b.issue("2026-11")
	b.want(november, "flat 740..1110 370 estimated: includes 70 kWh carried over from before 2026-11-01")
	b.want(b.issue("2026-10"), "flat 500..740 240 partial")
	if !november[0].StartTime.Equal(day("10-25")) {
		t.Errorf("November starts at %s", november[0].StartTime)
	}
	b.read("flat", "12-31=1410")
	b.want(b.issue("2026-12-01..2026-12-31"), "flat 1110..1410 300 measured")
}

func TestWhatIsCarriedGoesToTheTenantWhoLeft(t *testing.T) {
	moves := func(date string) reading.Meter {
		changes := []reading.Change{{From: day(date), Tags: tenant("B")}}
		return reading.Meter{Name: "flat", Tags: tenant("A"), Changes: changes}
	}
	b := afterOutage(t, moves("11-01"))
	b.want(b.issue("2026-11"), "flat A 740..810 70 estimated", "flat B 810..1110 300 estimated")

	b = afterOutage(t, moves("10-28"))
	b.want(b.issue("2026-11"), "flat A 740..770 30 estimated", "flat B 770..1110 340 estimated")

	// The move is reported after October has been issued.
	b = afterOutage(t, reading.Meter{Tags: tenant("A")})
	b.declare(moves("10-28"))
	b.want(b.issue("2026-11"), "flat A 740..770 30 estimated", "flat B 770..1110 340 estimated")
}

func TestAnUndatedEditReachesNoEarlierEnergy(t *testing.T) {
	b := afterOutage(t, reading.Meter{Multiplier: decimal("40"), Tags: tenant("A")})
	edited := reading.Meter{Name: "flat", Multiplier: decimal("60"), Tags: tenant("B")}
	b.declare(edited)
	b.want(b.issue("2026-10"), "flat A 500..740 9600 partial")
	b.want(b.issue("2026-11"), "flat A 740..810 2800 estimated", "flat B 810..1110 18000 estimated")

	warnings := must(Warnings(b, "s", []reading.Meter{edited}))
	const want = `the bill "monthly" for 2026-10 was issued when flat had the multiplier 40, ` +
		`and now it has the multiplier 60`
	if len(warnings) != 1 || !strings.HasPrefix(warnings[0], want) {
		t.Errorf("got %q", warnings)
	}
	dated := reading.Meter{Name: "flat", Multiplier: decimal("40"), Tags: tenant("A"), Changes: []reading.Change{
		{From: day("11-01"), Multiplier: edited.Multiplier, Tags: edited.Tags},
	}}
	if warnings := must(Warnings(b, "s", []reading.Meter{dated})); warnings != nil {
		t.Errorf("a dated edit gives %q", warnings)
	}
}

func TestAnEditOfAPartIsWarnedOfAndNotCarried(t *testing.T) {
	common := reading.Meter{Name: "common", Add: []reading.Part{{Meter: "main"}}}
	common.Subtract = []reading.Part{{Meter: "flat"}}
	b := newBuilding(t, common)
	b.read("main", "10-01=0 11-01=900 12-01=1800")
	b.read("flat", "10-01=0 11-01=100 12-01=200")
	onlyCommon := func(r *Request) { r.Query.Meters = []string{"common"} }
	b.want(b.issue("2026-10", onlyCommon), "common 0..800 800 measured")
	b.declare(common, reading.Meter{Name: "flat", Multiplier: decimal("2")})
	if warnings := must(Warnings(b, "s", must(b.Meters("s")))); len(warnings) != 1 {
		t.Errorf("got %q", warnings)
	}
	b.want(b.issue("2026-11", onlyCommon), "common 700..1400 700 measured")
}

func TestAnEstimateThatWasTooHighIsTakenOff(t *testing.T) {
	b := newBuilding(t)
	b.read("flat", "10-01=500 10-31=800 11-03=890")
	b.want(b.issue("2026-10"), "flat 500..830 330 estimated")
	b.read("flat", "11-01=805 12-01=1100")
	b.want(b.issue("2026-11"),
		"flat 830..1100 270 estimated: takes off 25 kWh that was charged too much before 2026-11-01")
}

func TestAnExchangeThatIsRecordedLateIsMadeGood(t *testing.T) {
	b := newBuilding(t)
	b.read("flat", "10-01=500/A 10-10=590/A 10-12=14/B 11-01=214/B 12-01=514/B")
	b.want(b.issue("2026-10"), "flat 500..590 90 partial", "flat 14..214 200 partial")
	must(b.Correct(reading.Correction{
		Site: "s", Meter: "flat", Kind: reading.Exchange, From: day("10-11"),
		Final: map[string]reading.Decimal{"energy_import": decimal("601")},
		First: map[string]reading.Decimal{"energy_import": decimal("5")},
	}))
	b.want(b.issue("2026-11"), "flat 0..20 20 estimated", "flat 214..514 300 measured")
}

func TestARollOverOrResetInTheOutage(t *testing.T) {
	b := newBuilding(t, reading.Meter{Name: "wraps", Rollover: decimal("1000")})
	for _, name := range []string{"reset", "wraps"} {
		b.read(name, "10-01=730 10-13=850 10-25=970")
	}
	b.issue("2026-10")
	b.read("reset", "10-29=4 11-01=34 12-01=334")
	b.read("wraps", "10-29=10 11-01=40 12-01=340")
	b.want(b.issue("2026-11"),
		"reset 0..30 30 estimated", "reset 34..334 300 measured",
		"wraps 0..70 70 estimated", "wraps 40..340 300 measured")
}

func TestAPeriodThatWasSkippedIsCarried(t *testing.T) {
	b := newBuilding(t)
	b.read("flat", "09-01=0 10-01=300 11-01=610 12-01=910")
	b.issue("2026-09")
	b.want(b.issue("2026-11"), "flat 300..910 610 estimated: includes 310 kWh carried over from before 2026-11-01")
	b.refuses(b.request("2026-10"), "which covers 2026-10-01T00:00:00Z to 2026-12-01T00:00:00Z")
	b.read("flat", "12-31=1210")
	b.want(b.issue("2026-12-01..2026-12-31"), "flat 910..1210 300 measured")
}

func TestRenamedRetiredAndNewMeters(t *testing.T) {
	b := newBuilding(t, reading.Meter{Name: "silent"})
	b.read("old", "10-01=500 10-25=740")
	b.read("gone", "10-01=0 10-25=24")
	b.issue("2026-10")
	b.declare(
		reading.Meter{Name: "new", Formerly: []string{"old"}},
		reading.Meter{Name: "gone", Until: day("11-01")},
	)
	b.read("new", "11-05=850 12-01=1110")
	b.read("gone", "11-01=31")
	b.read("silent", "10-20=0 11-01=12 12-01=42")
	b.read("added", "10-01=0 11-01=31 12-01=61")
	b.want(b.issue("2026-11"),
		"added 31..61 30 measured", "gone 24..31 7 estimated", "new 740..1110 370 estimated",
		"silent 0..12 12 estimated", "silent 12..42 30 measured")
}

func TestReissuing(t *testing.T) {
	b := afterOutage(t, reading.Meter{})
	b.want(b.issue("2026-10", reissue), "flat 500..810 310 estimated")
	b.issue("2026-10", reissue) // changes nothing, and so makes no version
	b.want(b.issue("2026-10"), "flat 500..810 310 estimated")
	b.want(b.issue("2026-10", func(r *Request) { r.IssueVersion = 1 }), "flat 500..740 240 partial")
	b.refuses(b.request("2026-10", func(r *Request) { r.IssueVersion = 3 }), "no version 3")
	b.want(b.issue("2026-11"), "flat 810..1110 300 estimated")

	b = afterOutage(t, reading.Meter{})
	b.issue("2026-11")
	b.declare(reading.Meter{Name: "flat", Tags: tenant("A")})
	b.want(b.issue("2026-10", reissue),
		"flat A 500..740 240 estimated: leaves out 70 kWh, which a later bill has charged")
}

func TestListShowsWhereTodayDiffers(t *testing.T) {
	b := afterOutage(t, reading.Meter{})
	b.issue("2026-11")
	b.read("flat", "11-01=800")
	b.issue("2026-11", reissue)
	var got []string
	for _, l := range must(List(t.Context(), b, "", "", b.now)) {
		got = append(got, fmt.Sprint(l.Period.Label, " ", l.Version, " ", l.Replaced))
		for _, d := range l.Differences {
			got = append(got, fmt.Sprint(d.Meter, " ", d.Issued, " ", d.Today, " ", d.Carried))
		}
	}
	const want = "2026-10 1 false; flat 240 300 60; 2026-11 1 true; 2026-11 2 false"
	if strings.Join(got, "; ") != want {
		t.Errorf("got %s", strings.Join(got, "; "))
	}
	if other := must(List(t.Context(), b, "", "yearly", b.now)); len(other) > 0 {
		t.Errorf("another name has %v", other)
	}
}

func TestAPeriodGivenByItsEndsKeepsItsName(t *testing.T) {
	for want, ends := range map[string]string{
		"2026": "2026..2027", "2026-Q4": "2026-10..2027", "2026-10": "2026-10..2026-11",
		"2026-10-05": "2026-10-05..2026-10-06", "2026-10-05_2026-10-07": "2026-10-05..2026-10-07",
	} {
		if got := named(must(period.Parse(ends, day("01-01"), time.UTC, 0)), 0).Label; got != want {
			t.Errorf("%s is called %s", ends, got)
		}
	}
}

func TestRefusals(t *testing.T) {
	b := afterOutage(t, reading.Meter{})
	b.now = day("11-30")
	b.refuses(b.request("2026-11"), "2026-11 is not over")
	b.refuses(b.request("2026-10-15..2026-11-15"), `overlaps the bill "monthly" for 2026-10`)
	b.refuses(b.request("2026-10", func(r *Request) { r.Query.Every = "day" }), "intervals cannot be issued")
	b.refuses(b.request("", func(r *Request) { r.Query.From = "2026-11" }), "needs an end")
	b.refuses(b.request("2026-10", reissue, func(r *Request) { r.Issue = "" }), "has no name")
	b.refuses(b.request("2026-10", func(r *Request) { r.Issue = "a\nb" }), "cannot be the name")
	b.want(b.issue("2026-10-15..2026-11-15", func(r *Request) { r.Issue = "other" }), "flat 640..950 310 estimated")
}

func TestAskingForPartOfABill(t *testing.T) {
	b := newBuilding(t)
	for _, name := range []string{"a1", "a2", "b"} {
		b.read(name, "10-01=0 11-01=5")
	}
	of := func(words ...string) func(*Request) { return func(r *Request) { r.Query.Meters = words } }
	b.issue("2026-10", of("a*"))
	b.want(b.issue("2026-10", of("a2")), "a2 0..5 5 measured")
	b.refuses(b.request("2026-10", of("a1", "b")), `was issued without "b"`)
	b.refuses(b.request("2026-10"), "was issued only for the meters")

	explained := b.issue("2026-10", of("a1"), func(r *Request) { r.Query.Explain = true })
	if len(explained[0].Explain) != 2 || b.issue("2026-10", of("a1"))[0].Explain != nil {
		t.Errorf("the readings are %v", explained[0].Explain)
	}
}

func TestStrictIssuesNothingThatIsMarked(t *testing.T) {
	b := newBuilding(t)
	b.read("flat", "10-01=500 10-25=740")
	strict := func(r *Request) { r.Query.Strict = true }
	content, err := Issue(t.Context(), b, b.request("2026-10", strict))
	if !errors.Is(err, billing.ErrNotMeasured) || len(content.Rows) != 1 {
		t.Fatalf("got %d rows and %v", len(content.Rows), err)
	}
	b.read("flat", "11-01=810")
	b.want(b.issue("2026-10", strict), "flat 500..810 310 measured")
}

func TestABillWithoutRowsIsNotRecorded(t *testing.T) {
	b := newBuilding(t)
	b.want(b.issue("2026-10"))
	b.read("flat", "10-01=500 11-01=810")
	b.want(b.issue("2026-10"), "flat 500..810 310 measured")
}

func TestADamagedBillIsNeverIssuedAnew(t *testing.T) {
	b := newBuilding(t)
	b.check(b.Put(documentSpace, keyPrefix("s", "monthly")+"0 1", []byte("no gzip")))
	b.refuses(b.request("2026-10"), "cannot be read")
}
