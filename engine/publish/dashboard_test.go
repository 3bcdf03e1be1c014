package publish

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/store/reading"
)

func TestDashboardKeepsToThePresent(t *testing.T) {
	s, now := newSite(t, "s"), clock.NewVirtual(epoch)
	s.Clock = now
	d := newDashboard(s.Config, counters{})
	states := func(ago time.Duration, value string) (text string) {
		now.Advance(time.Minute)
		r := s.reading("m", now.Now().Add(-ago), "energy_import="+value, "power="+value)
		s.add(r)
		check(t, d.observe(t.Context(), []reading.Reading{r}))
		for _, m := range d.devices["m"].messages("t", "ha", now.Now())[2:] {
			text += " " + string(m.payload)
		}
		return text
	}
	const day = 24 * time.Hour
	want(t, states(9*day, "10")+states(8*day, "20"), "")
	want(t, states(0, "100"), " 100 100")
	want(t, states(day, "90"), " 100 100")
	want(t, states(-day, "110"), " 100 100")
	must(s.Store.Correct(reading.Correction{
		Kind: reading.Exclusion, Site: "s", Quantities: []string{"energy_*"},
		From: now.Now(), To: now.Now().Add(90 * time.Second),
	}))
	want(t, states(0, "100.2"), " 100 100.2")
	next := now.Now().Add(time.Minute)
	must(s.Store.Correct(reading.Correction{Kind: reading.Exclusion, Site: "s", Meter: "m", From: next}))
	want(t, states(0, "100.25"), " 100 100.2")
	now.Step(400 * day)
	want(t, states(0, "100.3"), " 100.3 100.3")
	now.Step(-400 * day)
	want(t, states(0, "100.4"), " 100.4 100.4")
}

func TestDeviceClasses(t *testing.T) {
	d := device{meter: reading.Meter{Name: "m"}}
	for name, expected := range map[string]string{
		"energy_export_l1_t2":    "Energy export L1 T2, energy, total_increasing, kWh",
		"energy_balance":         "Energy balance, , measurement, kWh",
		"reactive_energy_import": "Reactive energy import, , total_increasing, kvarh",
		"power":                  "Power, power, measurement, W",
		"reactive_power":         "Reactive power, reactive_power, measurement, var",
		"power_factor_l1":        "Power factor L1, power_factor, measurement, ",
		"power_factor_sector":    "Power factor sector, , measurement, ",
		"voltage_thd":            "Voltage THD, , measurement, %",
		"water_volume":           "Water volume, water, total_increasing, L",
		"gas_volume":             "Gas volume, gas, total_increasing, L",
	} {
		q, known := reading.Lookup(name)
		if !known {
			q = &reading.Quantity{Name: name, Unit: "l", Kind: reading.Counter}
		}
		var c struct {
			Name  string
			Class string `json:"device_class"`
			State string `json:"state_class"`
			Unit  string `json:"unit_of_measurement"`
		}
		check(t, json.Unmarshal(d.config("t", "id", q), &c))
		want(t, fmt.Sprintf("%s, %s, %s, %s", c.Name, c.Class, c.State, c.Unit), expected)
	}
}
