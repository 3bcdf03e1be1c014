package web

import (
	"mime"
	"net/url"
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func TestEmptyStore(t *testing.T) {
	r := newRig(t, Options{})
	contains(t, r.get("/api/v1/overview"), `"sites":[]`, `"problems":[]`, `"protected":false`)
	contains(t, r.get("/api/v1/status"), `"version":"1.0.0"`)
	r.refused(r.do("GET", "/api/v1/meters"), 400, problem.Invalid, "no site yet")
	r.host(siteOf("s"))
	contains(t, r.get("/api/v1/meters"), `"meters":[]`)
	contains(t, r.get("/api/v1/billing?period=today"), `"rows":[]`)
	contains(t, r.get("/api/v1/billing.csv?period=today"), "site,meter,serial,")
}

func TestMeters(t *testing.T) {
	r := newRig(t, Options{})
	site := siteOf("s", "c", "a")
	site.Meters[0].State, site.Meters[0].Tags = api.Failing, map[string]string{"tenant": "Bäckerei"}
	r.host(site)
	r.record("s", "b", "2026-11-02T10:59:00Z", "energy_import=18446744073709551.615")
	contains(t, r.get("/api/v1/overview"), `"meters":{"failing":1,"ok":1,"stored":1}`)
	contains(t, r.get("/api/v1/meters?offset=1&limit=1"), `"total":3`, `"state":"stored"`,
		`[{"quantity":"energy_import","kind":"counter","value":18446744073709551.615,"unit":"kWh",`+
			`"time":"2026-11-02T11:59:00+01:00","stale":false}]`)
	contains(t, r.get("/api/v1/meters?search=B%C3%84CK"), `"total":1`, `"name":"c"`)
	contains(t, r.get("/api/v1/meters?state=ok&state=stored"), `"total":2`)
	contains(t, r.get("/api/v1/meters?offset=2147483647"), `"meters":[]`)

	t.Setenv("TZ", ":/usr/share/zoneinfo/Asia/Tokyo")
	r.record("imported", "m", "2026-11-02T10:59:00Z", "power=1")
	contains(t, r.get("/api/v1/overview"), `"timezone":"Asia/Tokyo"`)
	r.refused(r.do("GET", "/api/v1/meters"), 400, problem.Invalid, "there are 2 sites")
}

func TestReadingsInPages(t *testing.T) {
	r := newRig(t, Options{})
	r.host(siteOf("s", "m"))
	for _, clock := range []string{"00:00", "00:15", "00:30"} {
		r.record("s", "m", "2026-11-01T"+clock+":00+01:00", "power=0.1 frequency=50")
	}
	r.record("s", "m", "2026-11-02T00:00:00+01:00", "power=7")
	contains(t, r.get("/api/v1/readings?meter=m&period=yesterday&limit=2&quantity=pow*"), `"units":{"power":"W"}`,
		`{"time":"2026-11-01T00:15:00+01:00","values":{"power":0.1}}],"next":"2026-11-01T00:30:00+01:00"`)
	contains(t, r.get("/api/v1/readings?meter=m&to=today&from="+url.QueryEscape("2026-11-01T00:30:00+01:00")),
		`"readings":[{"time":"2026-11-01T00:30:00+01:00","values":{"frequency":50,"power":0.1}}]}`)
}

func TestBill(t *testing.T) {
	r := newRig(t, Options{})
	r.host(siteOf(hostileSite, "a*", "ab"))
	r.record(hostileSite, "a*", "2026-10-01T00:00:00+02:00", "energy_import=0.1")
	r.record(hostileSite, "a*", "2026-11-01T00:00:00+01:00", "energy_import=0.3")
	r.record(hostileSite, "ab", "2026-10-10T00:00:00+02:00", "energy_import=5")
	r.record(hostileSite, "ab", "2026-10-20T00:00:00+02:00", "energy_import=6")
	page := r.get("/api/v1/billing?period=last-month&limit=1")
	contains(t, page, `"total":2`, `"qualities":{"measured":1,"partial":1}`, `"consumption":0.2,`, `"label":"2026-10"`)
	lacks(t, page, `"ab"`)
	contains(t, r.get("/api/v1/billing?period=last-month&offset=1"),
		`"rows":[{"site":"Süd \"wing\"; ../\u003cb\u003e","meter":"ab"`)
	contains(t, r.get("/api/v1/billing?period=2026-10-25&every=hour&meter=a*"), `"total":25`)

	got := r.do("GET", "/api/v1/billing.csv?period=2026-10&meter=a*")
	_, rows, _ := strings.Cut(got.body, "\n")
	const want = `"Süd ""wing""; ../<b>",a*,,energy_import,2026-10-01T00:00:00+02:00,2026-11-01T00:00:00+01:00,` +
		`2026-10-01T00:00:00+02:00,0.1,2026-11-01T00:00:00+01:00,0.3,1,0.2,kWh,measured,`
	if strings.TrimSpace(rows) != want {
		t.Errorf("got %s", got.body)
	}
	kind, fields, err := mime.ParseMediaType(got.header.Get("Content-Disposition"))
	if err != nil || kind != "attachment" || fields["filename"] != "bill-Süd-wing-b-a-2026-10.csv" {
		t.Errorf("got %s", got.header.Get("Content-Disposition"))
	}
	contains(t, r.get("/api/v1/billing.csv?period=2026-10&preset=excel-comma"), ";0,2;kWh;")
}

func TestANameIsNoPatternBeforeTheCatalogHasIt(t *testing.T) {
	r := newRig(t, Options{})
	r.record("s", "ab", "2026-10-10T00:00:00Z", "energy_import=5")
	r.change(func() { r.status.Sites = []api.SiteStatus{siteOf("s", "a*")} })
	contains(t, r.get("/api/v1/billing?period=2026-10&meter=a*"), `"rows":[]`)
	contains(t, r.get("/api/v1/readings?period=2026-10&meter=a*"), `"readings":[]`)
}

func TestBadQueries(t *testing.T) {
	r := newRig(t, Options{}, func(l *limits) { l.rows, l.bytes = 5000, 100 })
	r.host(siteOf("house", "main"))
	r.record("house", "main", "2026-11-01T00:00:00Z", "power=1 energy_import=1")
	for path, part := range map[string]string{
		"meters?sit=house":                         "site",
		"meters?site=hose":                         "house",
		"meters?site=house&site=house":             "more than once",
		"meters?state=fine":                        "fine",
		"meters?limit=1001":                        "from 1 to 1000",
		"meters?offset=-1":                         "whole number",
		"meters?search=%zz":                        "percent-encode",
		"series?period=today":                      "needs a meter",
		"series?meter=man&period=today":            "main",
		"series?meter=main":                        "no period is given",
		"series?meter=main&period=today&to=2026":   "both a period and from or to",
		"series?meter=main&period=today&width=0":   "width",
		"series?meter=main&from=2027":              "",
		"series?meter=main&period=2026&quantity=x": "power",
		"readings?meter=main&from=soon":            "soon",
		"readings?meter=main&from=2026&quantity=x": "power",
		"billing?period=2026-13":                   "2026-13",
		"billing?period=today&meter=m*":            "main",
		"billing?period=today&peak=yes":            "true",
		"billing?period=today&every=7m":            "7m",
		"billing.csv?period=today&preset=word":     "excel",
	} {
		r.refused(r.do("GET", "/api/v1/"+path), 400, problem.Invalid, part)
	}
	for path, part := range map[string]string{
		"/api/v1/series?meter=main&from=2020":          "400 days",
		"/api/v1/billing?period=2025..2027":            "400 days",
		"/api/v1/billing?period=2026-11&every=1m":      "5000 rows",
		"/api/v1/billing.csv?period=2026-11&every=10m": "100 bytes",
		"/metrics": "100 bytes",
	} {
		r.refused(r.do("GET", path), 422, problem.Limit, part)
	}
}
