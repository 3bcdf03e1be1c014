package web

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	buildingSite = "harbour-street"
	buildingLine = "rtu:///dev/ttyUSB0"
	buildingLAN  = "tcp://192.0.2.20:502"
)

// buildingMeters ends with the one that measures all the others.
var buildingMeters = []string{"flat-1", "flat-2", "heat-pump", "shop", "main"}

// building fills the rig with five weeks of a house that has had two outages, and
// whose shop's meter has gone silent.
func (r *rig) building() {
	now := at("2026-11-02T19:00:20+01:00")
	r.check(r.store.Append(r.t.Context(), buildingReadings(now)))

	last := now.Truncate(time.Minute)
	silent := problem.New(problem.Timeout, "no reply from unit 4 on /dev/ttyUSB0 at 19200 8N1").
		WithHint("check address, baud rate and A/B wiring")
	health := protocol.Health{
		Requests: 9650, Retries: 3, Timeouts: 2, ChecksumErrors: 1, ReplyTime: 0.021, LastSuccess: last,
	}
	r.host(buildingStatus(last, health, silent))
	r.change(func() {
		r.now = now
		r.status.Store = r.store.Health()
		r.status.Problems = []string{"meter shop has not answered since 16:40"}
		r.status.Buses = []api.BusStatus{{Name: buildingLine, Health: health}, {Name: buildingLAN, Health: health}}
		r.status.Errors = []api.Incident{
			{Time: last, Site: buildingSite, Kind: "meter", Name: "shop", Error: silent, Count: 14},
		}
	})
}

func buildingReadings(until time.Time) []reading.Reading {
	const format = "power=%.1f energy_import=%.2f voltage_l1=%.1f current_l1=%.2f frequency=%.2f"
	berlin := must(time.LoadLocation("Europe/Berlin"))
	random := rand.New(rand.NewPCG(1, 2))
	wattHours := []float64{8_412_300, 6_170_850, 14_903_100, 31_288_400, 61_530_900}
	var readings []reading.Reading
	for t := at("2026-09-28T00:00:00+02:00").In(berlin); t.Before(until); t = t.Add(10 * time.Minute) {
		watts := usualLoads(t)
		for i, meter := range buildingMeters {
			watts[i] *= 0.88 + 0.24*random.Float64()
			if meter != "main" {
				watts[len(watts)-1] += watts[i]
			}
			wattHours[i] += watts[i] / 6
			if isSilent(meter, t) {
				continue
			}
			volts := 229 + 3*random.Float64()
			hertz := 49.97 + 0.06*random.Float64()
			values := fmt.Sprintf(format, watts[i], wattHours[i]/1000, volts, watts[i]/volts/3, hertz)
			readings = append(readings, readingOf(buildingSite, meter, t, values))
		}
	}
	return readings
}

// usualLoads gives the watts of each meter. The last has only those that no other measures.
func usualLoads(t time.Time) []float64 {
	hour := float64(t.Hour()) + float64(t.Minute())/60
	bump := func(centre, width float64) float64 {
		return math.Exp(-(hour - centre) * (hour - centre) / (width * width))
	}
	shop := 380.0
	if t.Weekday() != time.Sunday && hour >= 8 && hour < 18.5 {
		shop = 2900 + 900*bump(13, 3)
	}
	cold := 1 + 0.25*math.Sin(float64(t.YearDay())/2.3) + float64(t.YearDay()-270)/60
	return []float64{
		130 + 700*bump(7, 1) + 1300*bump(19, 2),
		110 + 500*bump(8, 1) + 900*bump(20, 2),
		cold * (600 + 700*bump(5, 3)),
		shop,
		150,
	}
}

func isSilent(meter string, t time.Time) bool {
	within := func(from, to string) bool { return t.After(at(from)) && t.Before(at(to)) }
	switch {
	case within("2026-10-17T14:00:00Z", "2026-10-19T07:00:00Z"), within("2026-11-02T01:00:00Z", "2026-11-02T03:10:00Z"):
		return true
	case meter == "shop":
		return t.After(at("2026-11-02T16:40:00+01:00"))
	default:
		return meter == "flat-2" && within("2026-10-31T18:00:00Z", "2026-11-01T05:00:00Z")
	}
}

func buildingStatus(last time.Time, health protocol.Health, silent *problem.Error) api.SiteStatus {
	site := siteOf(buildingSite, buildingMeters...)
	for i, tenant := range []string{"1st floor", "2nd floor", "", "Bakery", ""} {
		m := &site.Meters[i]
		m.Model = "herholdt-m3pro"
		m.Bus = buildingLine
		m.Unit = i + 1
		m.Serial = fmt.Sprint(20418830 + 17*i)
		m.Health = health
		if tenant != "" {
			m.Tags = map[string]string{"tenant": tenant}
		}
	}
	shop, main := &site.Meters[3], &site.Meters[4]
	shop.State = api.Failing
	shop.Error = silent
	main.Model = "emu-professional"
	main.Bus = buildingLAN
	main.Unit = 1
	site.Polls = []api.RunStatus{{
		Name: "*/10 * * * *", Cron: "*/10 * * * *", State: api.Degraded, Seconds: 3.4, Runs: 4825,
		Last: last, Next: last.Add(10 * time.Minute),
	}}
	site.Jobs = []api.RunStatus{{
		Name: "bill", Cron: "5 0 1 * *", State: api.OK, Seconds: 0.04, Runs: 2,
		Last: at("2026-11-01T00:05:00+01:00"), Next: at("2026-12-01T00:05:00+01:00"),
	}, {
		Name: "overload", Cron: "* * * * *", State: api.Failing, Seconds: 3, Runs: 48250, Failures: 140, Error: silent,
		Last: last, Next: last.Add(time.Minute),
	}}
	site.Targets = []api.TargetStatus{{Name: "mqtt://192.0.2.5", State: api.OK, Sent: 24100, Delivered: last}}
	return site
}
