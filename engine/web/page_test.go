package web

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	hostileSite  = `Süd "wing"; ../<b>`
	hostileMeter = `<img src=x onerror=alert(1)> &#%/?\ *`
	hostileTag   = `=HYPERLINK("x")</td><script>alert(2)</script>`
)

func TestFromSignInToBill(t *testing.T) {
	r := newRig(t, Options{Token: testToken})
	site := siteOf(hostileSite, hostileMeter, "plain")
	site.Meters[0].Tags = map[string]string{"tenant": hostileTag}
	threw := problem.New(problem.Script, "<u>threw</u>")
	site.Jobs = []api.RunStatus{{Name: "<i>job</i>", State: api.Failing, Error: threw}}
	r.host(site)
	// A float64 cannot hold these counters.
	r.record(hostileSite, hostileMeter, "2026-10-01T00:00:00+02:00", "energy_import=9007199254740993.001")
	r.record(hostileSite, hostileMeter, "2026-11-01T00:00:00+01:00", "energy_import=9007199254741000.102")
	for _, clock := range []string{"10:00", "10:10", "10:20", "11:40", "11:50"} {
		r.record(hostileSite, hostileMeter, "2026-11-02T"+clock+":00+01:00", "power=100")
	}
	r.record(hostileSite, hostileMeter, "2026-11-02T12:00:00+01:00", "power=226.85 energy_import=9007199254741001.103")

	b, downloads := newTab(t), t.TempDir()
	b.do(chromedp.Navigate(r.server.URL()))
	must(chromedp.Call(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: downloads,
	}))
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), "wrong"+kb.Enter))
	b.sees("form", "not this host’s token")
	b.eval(`document.querySelector("#token").value = ""`)
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), testToken+kb.Enter))
	b.sees("#meters", hostileMeter, hostileTag, "226.85 W", "9007199254741001.103 kWh")
	b.sees("header", hostileSite)

	b.do(chromedp.SendKeys(chromedp.CSS("#meters a"), kb.Enter))
	b.sees("h1", hostileMeter)
	b.sees("#trend", "6 readings, 2 gaps")
	b.do(chromedp.SendKeys(chromedp.CSS("#trend .chart"), kb.End))
	b.sees("#trend", "2026-11-02 12:00:00 · 226.85 W")
	b.do(chromedp.KeyEvent(kb.ArrowLeft + kb.ArrowLeft + kb.ArrowLeft))
	b.sees("#trend", "No readings between 10:20 and 11:40")
	// The line is drawn at 10:10 and at 11:45, and not at 11:00.
	if got := b.eval(`[110, 60, 15].map((ago) => {
		const [canvas, over] = ["canvas", ".u-over"].map((s) => document.querySelector("#trend " + s));
		const x = over.offsetLeft + over.offsetWidth * (1 - ago / 1440);
		const column = canvas.getContext("2d").getImageData(x, 0, 1, canvas.height).data;
		return column.some((red, i) => i % 4 === 0 && column[i + 3] > 150 && column[i + 2] - red > 60);
	})`); got != "true,false,true" {
		t.Errorf("the line is drawn at %s", got)
	}
	var drag [3]float64 // from 11:00 to the right edge
	r.check(json.Unmarshal([]byte(b.eval(`[document.querySelector("#trend .u-over").getBoundingClientRect()]
		.map((box) => JSON.stringify([box.right - box.width / 24, box.right + 5, box.top + 50]))`)), &drag))
	b.do(chromedp.DragAndDropXY(drag[0], drag[2], drag[1], drag[2]))
	b.sees("#trend", "Zoom out")
	b.do(chromedp.MouseClickXY(1, 1))
	b.sees("#trend", "3 readings, 1 gap")
	b.sees("#daily", "0 of 30 days measured")
	b.click("#daily summary")
	b.sees("#daily table", "2026-10-25", "estimated", "partial")

	b.click("#meter a.button")
	b.sees("#bill", "2026-10", "1 measured", "9007199254740993.001", "2026-11-01 00:00", "7.101 kWh")
	b.click("#download")
	file := filepath.Join(downloads, "bill-Süd-wing-b-img-src-x-onerror-alert-1-2026-10.csv")
	var saved []byte
	testkit.Eventually(t, "the download", func() bool {
		saved, _ = os.ReadFile(file)
		return len(saved) > 0
	})
	contains(t, string(saved), `"Süd ""wing""; ../<b>",`+hostileMeter+",",
		",9007199254741000.102,1,7.101,kWh,measured,", `"'=HYPERLINK(""x"")`)
	b.eval(`document.querySelector("#period").value = "2026-13"`)
	b.click("form .group button")
	b.sees("#bill .fault", "2026-13")

	b.click("#nav a:last-child")
	b.sees("#activity", "<i>job</i>", "<u>threw</u>")
	r.change(func() {
		conflict := problem.New(problem.Conflict, "<b>master")
		r.status.Buses = []api.BusStatus{{Name: "tcp://192.0.2.20:502", Error: conflict}}
	})
	b.do(chromedp.Reload())
	b.sees("#activity", "tcp://192.0.2.20:502", "<b>master")
	b.click("#sign-out")
	b.sees("h1", "Sign in")
}

func TestPageFromEmptyToHugeToGone(t *testing.T) {
	r, b := newRig(t, Options{}), newTab(t)
	const wake = `document.dispatchEvent(new Event("visibilitychange"))`
	b.do(chromedp.Navigate(r.server.URL()))
	b.sees("main", "No sites yet")

	site := siteOf("estate")
	for i := range 10_000 {
		site.Meters = append(site.Meters, api.MeterStatus{Name: fmt.Sprintf("m-%05d", i), State: api.OK})
	}
	r.host(site)
	r.record("estate", "m-09876", "2026-11-01T12:00:00+01:00", "power=42 energy_import=7")
	virtual := reading.Meter{Site: "estate", Name: "sum", Add: []reading.Part{{Meter: "m-09876"}}}
	r.check(r.store.Declare(reading.Site{Name: "estate", Timezone: "Europe/Berlin"}, []reading.Meter{virtual}))
	b.eval(wake)
	b.sees("main", "10000 ok", "1–50 of 10001")
	b.do(chromedp.SendKeys(chromedp.CSS(".pager button:last-child"), kb.Enter))
	b.sees("#meters", "51–100 of 10001", "m-00099")
	if got := b.eval("document.activeElement.textContent"); got != "Next" {
		t.Errorf("turning the page moved the focus to %.40q", got)
	}
	b.do(chromedp.SendKeys(chromedp.CSS("input[type=search]"), "M-09876"))
	b.sees("#meters", "m-09876", "old 42 W")

	b.eval(`location.hash = "meter=m-00001"`)
	b.sees("#meter", "No readings yet")
	b.eval(`location.hash = "meter=sum"`)
	b.sees("#meter", "Sum of", "days measured")
	b.eval(`location.hash = "meter=summ"`)
	b.sees("#meter .fault", "summ")

	r.check(r.server.Close())
	b.until("(" + wake + ", document.body.classList.contains('offline'))")
	b.sees("#alerts", "The host does not answer. What you see is from 2026-11-02 12:00:00")

	sums := b.eval(`import("./format.js").then(({add}) =>
		[["0.1", "0.2"], ["99.5", "0.5"], ["-1", "0.95"], ["0", "0"], ["9007199254740993", "0.001"]]
			.map(([a, b]) => add(a, b)))`)
	if sums != "0.3,100,-0.05,0,9007199254740993.001" {
		t.Errorf("the sums are %s", sums)
	}
	// Berlin's clocks go back on 25 October, and this browser is in another zone.
	ticks := b.eval(`import("./format.js").then(({Clock, DAY}) => new Clock("Europe/Berlin", "")
		.ticks(Date.parse("2026-10-24T12:00Z"), Date.parse("2026-10-26T12:00Z"), DAY)
		.map((t) => new Date(t).toISOString()))`)
	if ticks != "2026-10-24T22:00:00.000Z,2026-10-25T23:00:00.000Z" {
		t.Errorf("midnight is at %s", ticks)
	}
	days := b.eval(`import("./daily.js").then(({byDay}) => byDay(
		[["01", "1.1", "measured"], ["01", "2.2", "estimated"], ["02", null, "missing"],
			["03", "4", "measured"], ["03", null, "missing"]]
			.map(([day, consumption, quality]) => ({period_start: "2026-10-" + day, consumption, quality, note: ""}))
	).map((day) => day.consumption + " " + day.quality))`)
	if days != "3.3 estimated,undefined missing,4 partial" {
		t.Errorf("the days are %s", days)
	}
}
