package web

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (r *rig) everyMetric() string {
	r.building()
	site := siteOf(hostileSite, hostileMeter)
	site.Polls = []api.RunStatus{{Name: "@hourly", State: api.Waiting}, {Name: "@hourly", State: api.Waiting}}
	site.Targets = []api.TargetStatus{{Name: "two\nlines\xff", State: api.Failing, Backlog: 7, Lag: 90.5}}
	site.DroppedAlarms = 3
	r.host(site)
	scaled := reading.Meter{Site: hostileSite, Name: hostileMeter, Multiplier: reading.FromInt(40, 0)}
	r.check(r.store.Declare(reading.Site{Name: hostileSite}, []reading.Meter{scaled}))
	r.record(hostileSite, hostileMeter, "2026-11-02T18:00:00Z", "energy_import=9007199254740993.001 power_factor=-0.98")
	r.change(func() {
		r.status.Started = r.now
		r.status.Store.LastErrorTime = r.now
		r.status.Store.FreeSpace = 1
		r.status.Buses[1].Health.ForeignRequests = 12
		r.status.Buses[1].Health.SurplusReplies = 11
		r.status.Buses[1].Error = problem.New(problem.Conflict, "another master")
	})
	return r.get("/metrics")
}

func TestMetrics(t *testing.T) {
	r := newRig(t, Options{})
	text := r.everyMetric()
	const site = `site="Süd \"wing\"; ../<b>"`
	const meter = site + `,meter="<img src=x onerror=alert(1)> &#%/?\\ *"`
	contains(t, text,
		"meterhost_meter_register_total{"+meter+`,quantity="energy_import",unit="kWh"} 9007199254740993.001`+"\n",
		"meterhost_meter_value{"+meter+`,quantity="power_factor",unit=""} -0.98`+"\n",
		"meterhost_meter_last_reading_timestamp_seconds{"+meter+"} 1793642400\n",
		"meterhost_meter_multiplier{"+meter+"} 40\n",
		"meterhost_target_lag_seconds{"+site+",target=\"two\\nlines\uFFFD\",number=\"1\"} 90.5\n",
		`meterhost_meter_up{site="harbour-street",meter="shop"} 0`,
		`meterhost_job_failures_total{site="harbour-street",name="overload"} 140`,
		`meterhost_bus_faults_total{bus="rtu:///dev/ttyUSB0",kind="timeout"} 2`,
		`meterhost_bus_foreign_requests_total{bus="tcp://192.0.2.20:502"} 12`,
		`meterhost_bus_surplus_replies_total{bus="tcp://192.0.2.20:502"} 11`,
		`meterhost_bus_troubled{bus="tcp://192.0.2.20:502"} 1`,
		`meterhost_bus_troubled{bus="rtu:///dev/ttyUSB0"} 0`,
		"meterhost_site_dropped_alarms_total{"+site+"} 3\n",
		"meterhost_store_held_readings 0\n")
	lacks(t, text, `meter="shop",quantity`, "poll_up{"+site)
	seen := map[string]bool{}
	for line := range strings.Lines(text) {
		series := line[:strings.LastIndex(line, " ")]
		if seen[series] {
			t.Errorf("twice: %s", series)
		}
		seen[series] = true
	}
	part := r.get("/metrics?site=harbour-street&quantity=energy_*")
	contains(t, part, `quantity="energy_import"`)
	lacks(t, part, site, `quantity="power"`)
}

func TestPromtool(t *testing.T) {
	promtool, r := testkit.Program(t, "promtool"), newRig(t, Options{})
	check := func(text string) ([]byte, error) {
		command := exec.CommandContext(t.Context(), promtool, "check", "metrics")
		command.Stdin = strings.NewReader(text)
		return command.CombinedOutput()
	}
	empty, full := r.get("/metrics"), r.everyMetric()
	for _, text := range []string{empty, full} {
		if out, err := check(text); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	}
	if _, err := check(strings.ReplaceAll(full, `\"`, `"`)); err == nil {
		t.Error("promtool takes labels that are not escaped, so it checks nothing")
	}
}

func TestStaleValuesAreLeftOut(t *testing.T) {
	r := newRig(t, Options{})
	r.host(siteOf("s", "m"))
	for _, clock := range []string{"08:00", "09:00", "10:00", "11:00"} {
		r.record("s", "m", "2026-11-02T"+clock+":00Z", "energy_import=5")
	}
	r.record("s", "m", "2026-11-02T11:05:00Z", "frequency=50")
	for _, clock := range []string{"09:00", "11:28", "11:29", "11:30"} {
		r.record("s", "m", "2026-11-02T"+clock+":00Z", "power=3")
	}
	want := func(clock, values string) {
		t.Helper()
		r.change(func() { r.now = at("2026-11-02T" + clock + "Z") })
		var got []string
		for _, m := range regexp.MustCompile(`quantity="(\w+)".* (.*)`).FindAllStringSubmatch(r.get("/metrics"), -1) {
			got = append(got, m[1]+"="+m[2])
		}
		if strings.Join(got, " ") != values {
			t.Errorf("at %s: got %v, want %s", clock, got, values)
		}
	}
	want("11:33:00", "energy_import=5 frequency=50 power=3")
	want("11:33:01", "energy_import=5 frequency=50")
	want("11:36:01", "energy_import=5")
	want("13:01:01", "")
	r.record("s", "m", "2036-01-01T00:00:00Z", "power=999 voltage_l1=999")
	want("11:31:00", "energy_import=5 frequency=50 power=3")
	r.change(func() {
		r.status.Sites = []api.SiteStatus{{Name: "s", Meters: []api.MeterStatus{{Name: "m", State: api.Failing}}}}
	})
	want("11:31:00", "")
}

// BenchmarkEstate asks about 10,000 meters. The baseline is the plain status.
func BenchmarkEstate(b *testing.B) {
	r := newRig(b, Options{})
	site := siteOf("estate")
	var readings []reading.Reading
	for i := range 10_000 {
		name := fmt.Sprintf("m-%05d", i)
		site.Meters = append(site.Meters, api.MeterStatus{Name: name, State: api.OK, Bus: "tcp://192.0.2.1"})
		for step := range 49 {
			when := r.now.Add(time.Duration(step-48) * 15 * time.Minute)
			values := fmt.Sprintf("energy_import=%d power=400 voltage_l1=230 current_l1=1.7", step)
			readings = append(readings, readingOf("estate", name, when, values))
		}
		if i%100 == 99 {
			r.check(r.store.Append(b.Context(), readings))
			readings = nil
		}
	}
	r.host(site)
	r.check(r.store.Maintain(b.Context()))
	for _, path := range []string{
		"api/v1/status", "api/v1/overview", "api/v1/meters?limit=50", "api/v1/billing.csv?period=today", "metrics",
	} {
		b.Run(strings.TrimPrefix(path, "api/v1/"), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				b.ReportMetric(float64(len(r.get("/"+path))), "bytes")
			}
		})
	}
}
