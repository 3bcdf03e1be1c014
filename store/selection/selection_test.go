package selection

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

var (
	now    = time.Date(2026, 11, 2, 11, 0, 0, 500_000_000, time.UTC)
	berlin = reading.Site{Name: "dock", Timezone: "Europe/Berlin"}
	tokyo  = reading.Site{Name: "yard", Timezone: "Asia/Tokyo"}
)

type fakeCatalog struct {
	sites     []reading.Site
	meters    map[string][]string
	sitesErr  error
	metersErr error
}

func (c fakeCatalog) Sites() ([]reading.Site, error) { return c.sites, c.sitesErr }

func (c fakeCatalog) Meters(site string) (meters []reading.Meter, _ error) {
	for _, name := range c.meters[site] {
		meters = append(meters, reading.Meter{Site: site, Name: name})
	}
	return meters, c.metersErr
}

var twoSites = fakeCatalog{
	sites:  []reading.Site{berlin, tokyo},
	meters: map[string][]string{"dock": {"a*", "ab", "main"}, "yard": {"ac", "main"}},
}

// chosen lists the selected meters as site/meter, or gives the error.
func chosen(r Rules, c Catalog, s Selection) string {
	sites, err := r.Resolve(c, s, now)
	if err != nil {
		return err.Error()
	}
	var names []string
	for _, site := range sites {
		for _, m := range site.Meters {
			names = append(names, site.Name+"/"+m.Name)
		}
	}
	return strings.Join(names, " ")
}

func TestSites(t *testing.T) {
	oneSite := fakeCatalog{sites: []reading.Site{tokyo}, meters: twoSites.meters}
	for _, c := range []struct {
		rules   Rules
		catalog Catalog
		site    string
		want    string
	}{
		{Rules{}, twoSites, "", "dock/a* dock/ab dock/main yard/ac yard/main"},
		{Rules{}, twoSites, "yard", "yard/ac yard/main"},
		{Rules{}, twoSites, "yarn", `unknown site "yarn": did you mean "yard"?`},
		{Rules{}, fakeCatalog{}, "", ""},
		{Rules{OneSite: true}, oneSite, "", "yard/ac yard/main"},
		{Rules{OneSite: true}, twoSites, "yard", "yard/ac yard/main"},
		{Rules{OneSite: true}, twoSites, "", "there are 2 sites: name one, as in site=dock"},
		{Rules{OneSite: true}, fakeCatalog{}, "yard", "there is no site yet: run a site script, or import readings"},
		{Rules{}, fakeCatalog{sitesErr: errors.New("no sites")}, "", "no sites"},
		{Rules{}, fakeCatalog{sites: oneSite.sites, metersErr: errors.New("no meters")}, "", "no meters"},
	} {
		if got := chosen(c.rules, c.catalog, Selection{Site: c.site}); got != c.want {
			t.Errorf("%+v, site %q: got %q, want %q", c.rules, c.site, got, c.want)
		}
	}
}

func TestMeters(t *testing.T) {
	for _, c := range []struct {
		rule  NameRule
		words string
		want  string
	}{
		{PatternsPerSite, "a*", "dock/a* yard/ac"},
		{Patterns, "a*", "dock/a*"},
		{ExactNames, "a*", "dock/a*"},
		{PatternsPerSite, "m*,ab", "dock/ab dock/main yard/main"},
		{Patterns, "m*,main", "dock/main yard/main"},
		{ExactNames, "main,ac", "dock/main yard/ac yard/main"},
		{ExactNames, "*****n", `unknown meter "*****n": use one of a*, ab, ac, main`},
		{Patterns, "main,cellar*", `unknown meter "cellar*": use one of a*, ab, ac, main`},
		{ExactNames, "", "the query needs a meter: as in meter=main"},
	} {
		got := chosen(Rules{Names: c.rule}, twoSites, Selection{Meters: strings.Split(c.words, ",")})
		if got != c.want {
			t.Errorf("rule %d, %s: got %q, want %q", c.rule, c.words, got, c.want)
		}
	}
}

func TestQuantities(t *testing.T) {
	for _, c := range []struct {
		rules    Rules
		pattern  string
		accepted bool
	}{
		{Rules{}, "own_*", true},
		{Rules{}, "frequency", true},
		{Rules{}, "nonsense", false},
		{Rules{StoredQuantities: true}, "own_*", true},
		{Rules{StoredQuantities: true}, "frequency", false},
	} {
		err := c.rules.CheckQuantities([]string{c.pattern}, []string{"own_count"})
		if (err == nil) != c.accepted {
			t.Errorf("%+v, %s: %v", c.rules, c.pattern, err)
		}
	}
}

func TestFindQuantityTakesNoPattern(t *testing.T) {
	stored := []*reading.Quantity{{Name: "power"}, {Name: "frequency"}}
	if q, err := FindQuantity("frequency", stored); q != stored[1] {
		t.Errorf("got %v, %v", q, err)
	}
	if _, err := FindQuantity("pow*", stored); problem.CodeOf(err) != problem.Invalid {
		t.Errorf("a pattern: %v", err)
	}
}

// rangeOf gives a range in Berlin as two times in UTC, or gives the error.
func rangeOf(r Rules, s Selection) string {
	sites, err := r.Resolve(fakeCatalog{sites: []reading.Site{berlin}}, s, now)
	if err != nil {
		return err.Error()
	}
	word := func(t time.Time) string {
		if t.IsZero() {
			return "open"
		}
		return t.UTC().Format("01-02T15:04:05.9")
	}
	return word(sites[0].Period.Start) + " " + word(sites[0].Period.End)
}

func TestRanges(t *testing.T) {
	for _, c := range []struct {
		rule      RangeRule
		selection Selection
		want      string
	}{
		{OpenRange, Selection{}, "open open"},
		{OpenRange, Selection{From: "2026-10"}, "09-30T22:00:00 open"},
		{OpenRange, Selection{To: "today"}, "open 11-01T23:00:00"},
		{OpenRange, Selection{Period: "last-month"}, "09-30T22:00:00 10-31T23:00:00"},
		{UntilNow, Selection{From: "today"}, "11-01T23:00:00 11-02T11:00:00.5"},
		{UntilLastSecond, Selection{From: "today"}, "11-01T23:00:00 11-02T11:00:00"},
		{UntilNow, Selection{Period: "2026-10", StartDay: 15}, "10-14T22:00:00 11-14T23:00:00"},
		{UntilNow, Selection{From: "2026-09", To: "2026-10", StartDay: 15}, "09-14T22:00:00 10-14T22:00:00"},
		{UntilNow, Selection{Period: "today", Timezone: "Asia/Tokyo"}, "11-01T15:00:00 11-02T15:00:00"},

		{OpenRange, Selection{Period: "today", To: "2027"}, "both a period and from or to are given"},
		{UntilNow, Selection{}, "no period is given"},
		{UntilLastSecond, Selection{To: "today"}, "no period is given"},
		{UntilNow, Selection{From: "today", StartDay: 32}, "a month cannot start on day 32"},
		{OpenRange, Selection{From: "today", To: "today"}, "is empty: the end is not included"},
		{UntilNow, Selection{From: "2027"}, "is empty"},
		{OpenRange, Selection{From: "soon"}, `"soon" is not a period`},
		{OpenRange, Selection{To: "later"}, `"later" is not a period`},
		{OpenRange, Selection{Timezone: "Mars/Olympus"}, "Mars/Olympus"},
	} {
		if got := rangeOf(Rules{Range: c.rule}, c.selection); !strings.Contains(got, c.want) {
			t.Errorf("rule %d, %+v: got %q, want %q", c.rule, c.selection, got, c.want)
		}
	}
}

func TestMaxDaysCountsDaysOfTheCalendar(t *testing.T) {
	rules := Rules{Range: UntilNow, MaxDays: 1, MaxDaysHint: "ask for less"}
	if _, err := rules.ResolveTimes(berlin, Selection{Period: "2026-10-25"}, now); err != nil {
		t.Errorf("a day of 25 hours: %v", err)
	}
	_, err := rules.ResolveTimes(berlin, Selection{From: "2026-10-25", To: "2026-10-26T00:01"}, now)
	if problem.CodeOf(err) != problem.Limit || err.Error() != "the range is longer than 1 days: ask for less" {
		t.Errorf("a minute more: %v", err)
	}
}

func TestNamesInJSON(t *testing.T) {
	text, err := json.Marshal(Selection{"s", []string{"m"}, []string{"q"}, "p", 2, "f", "t", "z"})
	const want = `{"site":"s","meters":["m"],"quantities":["q"],"period":"p","startDay":2,` +
		`"from":"f","to":"t","timezone":"z"}`
	if err != nil || string(text) != want {
		t.Errorf("got %s, %v", text, err)
	}
}
