package store

import (
	"fmt"
	"testing"
	"time"

	"meterhost/store/reading"
)

const minutesPerDay = 24 * 60

// retained is a store with a reading each minute for five days, and its clock.
// The power is 100, but 900 at 07:20 each day.
func retained(t *testing.T) (*Store, *time.Time) {
	now := new(epoch.AddDate(0, 0, 5).Add(time.Hour))
	s := openIn(t, t.TempDir(), Options{Now: func() time.Time { return *now }})
	demand := &reading.Quantity{Name: "power_demand_max", Unit: "W", Kind: reading.Gauge}
	readings := counting("m", 0, 5*minutesPerDay)
	for minute := range readings {
		watts := "100"
		if minute%minutesPerDay == 7*60+20 {
			watts = "900"
		}
		readings[minute].Values = append(readings[minute].Values, value(power, watts), value(demand, "1"))
		readings = append(readings, at("gauges", minute, value(voltage, "230")))
	}
	add(t, s, readings...)
	return s, now
}

// perDay counts a quantity's values on each of the five days.
func perDay(s *Store, meter, quantity string) string {
	var counts [5]int
	for _, p := range must(s.Points(background, "s", meter, quantity, 0, epoch.AddDate(0, 0, 5).UnixMilli(), nil)) {
		counts[(p.Time-epoch.UnixMilli())/day]++
	}
	return fmt.Sprintf("%s %s %v", meter, quantity, counts)
}

func TestRetention(t *testing.T) {
	s, now := retained(t)
	check(t, s.Maintain(background))
	wantLines(t, []string{perDay(s, "m", "voltage_l1")}, "m voltage_l1 [1440 1440 1440 1440 1440]")

	policy := Retention{ThinAfter: 48 * time.Hour, ThinTo: time.Hour, DropGaugesAfter: 96 * time.Hour}
	s.SetRetention("s", policy)
	check(t, s.Maintain(background))
	wantLines(t, []string{
		perDay(s, "m", "energy_import"), perDay(s, "m", "power_demand_max"), perDay(s, "m", "voltage_l1"),
		perDay(s, "m", "power"), perDay(s, "gauges", "voltage_l1"),
	},
		"m energy_import [1440 1440 1440 1440 1440]",
		"m power_demand_max [1440 1440 1440 1440 1440]",
		"m voltage_l1 [0 24 24 1440 1440]",
		"m power [1 25 25 1440 1440]",
		"gauges voltage_l1 [0 24 24 1440 1440]")
	wantLines(t, lines(scan(t, s, Query{Quantities: []string{"power"}, To: epoch.Add(25*time.Hour + 1)})),
		"s/m 01-01T07:20:00 power=900", "s/m 01-02T00:00:00 power=100", "s/m 01-02T01:00:00 power=100")

	fed, _ := drain(t, s, nil, 1000)
	if backlog, _, err := s.Backlog("s", nil); err != nil || len(fed) != 7200+48+2880 || backlog != int64(len(fed)) {
		t.Errorf("%d readings were fed of a backlog of %d (%v)", len(fed), backlog, err)
	}

	s = reopen(t, s)
	s.SetRetention("s", policy)
	check(t, s.Maintain(background))
	if commits := s.Health().Commits; commits != 0 {
		t.Errorf("applying it again took %d commits", commits)
	}

	add(t, s, at("gauges", 5*minutesPerDay, value(voltage, "230")), at("gauges", 30, value(voltage, "1")))
	*now = now.AddDate(0, 0, 1)
	check(t, s.Maintain(background))
	wantLines(t, []string{perDay(s, "gauges", "voltage_l1")}, "gauges voltage_l1 [0 0 24 24 1440]")
}

func TestRetentionIgnoresAClockThatJumps(t *testing.T) {
	s, now := retained(t)
	s.SetRetention("s", Retention{DropGaugesAfter: 4 * 24 * time.Hour})
	*now = now.AddDate(30, 0, 0)
	add(t, s, reading.Reading{Site: "s", Meter: "m", Time: *now, Values: []reading.Value{value(power, "1")}})
	check(t, s.Maintain(background))
	wantLines(t, []string{perDay(s, "gauges", "voltage_l1")}, "gauges voltage_l1 [0 1440 1440 1440 1440]")
}

func TestLatestAfterRetention(t *testing.T) {
	s, _ := retained(t)
	add(t, s, at("gone", 0, value(voltage, "1")), at("left", 0, value(energy, "1")), at("left", 1, value(voltage, "1")))
	s.SetRetention("s", Retention{DropGaugesAfter: time.Hour})
	check(t, s.Maintain(background))
	for meter, want := range map[string]bool{"gone": false, "left": true} {
		if r, found, err := s.Latest("s", meter); err != nil || found != want || found && !r.Time.Equal(epoch) {
			t.Errorf("Latest(%s) = %v, %v, %v", meter, r, found, err)
		}
	}
}
