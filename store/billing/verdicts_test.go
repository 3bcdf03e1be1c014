package billing

import (
	"cmp"
	"strings"
	"testing"
	"time"

	"meterhost/store/reading"
)

// TestVerdicts bills ordinary faults, and ordinary use that looks like one. The histories
// are written as for TestCounterFaults, and are read daily in kWh unless they say otherwise.
func TestVerdicts(t *testing.T) {
	const month, year = 30 * 24 * time.Hour, 365 * 24 * time.Hour
	wraps := reading.Meter{Rollover: decimal("65.536"), MaxPower: decimal("11000")}
	for _, c := range []struct {
		name, history, unit string
		step                time.Duration
		meter               reading.Meter
		watts               string
		want, note          string
	}{
		{
			name: "a leap in m³", history: "| 80 80.02 180.04 | 180.06", unit: "m³", step: time.Hour,
			want: "80..180.06 suspect",
			note: "the counter leapt on 2026-01-01: 100.06 m³, or 0.04 m³ if the meter was exchanged or misread",
		},
		{
			name: "the same in litres", history: "| 80000 80020 180040 | 180060", unit: "l", step: time.Hour,
			want: "80000..180060 suspect",
		},
		{
			name: "a bath", history: "| 80000 80000 80250 | 80250", unit: "l", step: time.Hour,
			want: "80000..80250 measured",
		},
		{
			name: "a bath beyond maxFlow", history: "| 80000 80001 80251 | 80252", unit: "l", step: time.Hour,
			meter: reading.Meter{MaxFlow: decimal("0.1")}, want: "80000..80252 suspect",
		},
		{
			name: "maxPower in GJ", history: "| 90 90.01 90.151 | 90.16", unit: "GJ", step: time.Hour,
			meter: reading.Meter{MaxPower: decimal("20000")}, want: "90..90.16 suspect",
		},
		{
			name: "a unit with no dimension has its history", history: "| 5+9 900+3 | 903", unit: "pulses",
			want: "5..903 suspect",
		},
		{
			name: "a slip of the point in MWh", history: "2.2 2.9 | 3.7 | 44.1", unit: "MWh", step: month,
			want: "3.7..44.1 suspect",
			note: "the counter leapt on 2026-04-01: 40.4 MWh, or 0 MWh if the meter was exchanged or misread",
		},
		{name: "an exchange for a higher meter", history: "| 700 712 724 4736 4748 | 4760", want: "700..4760 suspect"},
		{
			name: "a turn in a gap", history: "| 5 14.6 24.2 _*7 35.464 | 45.064", meter: wraps,
			want: "5..45.064 suspect",
		},
		{
			name: "a turn that soon passes the old value", history: "| 48 48 58 2.464 22.464 42.464 52.464 | 52.464",
			step: 6 * time.Hour, meter: reading.Meter{Rollover: decimal("65.536"), MaxPower: decimal("7000")},
			want: "48..65.536 measured, 0..52.464 measured",
		},
		{
			name: "a reset that soon passes the old value", history: "| 150 2950 2500 5300 | 8100", step: year,
			want: "150..2950 partial, 2500..8100 partial",
		},
		{
			name: "a meter that counts both ways", history: "900 | 910 | 1110 1210 1100 920 930 940", step: month,
			want: "910..1110 suspect",
		},
		{
			name: "a new wallbox's first charge", history: "| 0 38 38.1 38.2 38.3 | 38.4",
			meter: reading.Meter{MaxPower: decimal("11000")}, want: "0..38.4 measured",
		},
		{name: "someone moves in", history: "800 804 808 812 | 816 | 1086", step: month, want: "816..1086 measured"},
		{
			name: "the neighbour's meter at the end", history: "| 100/A 110/A 120/A | 138/B 140/A 150/A",
			want: "100..130 estimated",
		},
		{
			name: "a gateway repeats its last values", history: "| 100 112 124*3 | 124*10 280 292", watts: "500",
			want: "100..160 estimated",
		},
		{
			name: "a counter stops for good", history: "| 100 112 124*3 | 124", watts: "500",
			want: "100..124 suspect",
			note: "the counter stood still on 2026-01-03: 24 kWh, or 60 kWh if it missed what its meter's power shows",
		},
		{
			name: "the same behind transformers", history: "| 10 10.3 10.6*3 | 10.6", watts: "12.5",
			meter: reading.Meter{Multiplier: decimal("40")}, want: "10..10.6 suspect",
		},
		{name: "an empty flat", history: "| 100 112 124*3 | 124", watts: "0", want: "100..124 measured"},
	} {
		t.Run(c.name, func(t *testing.T) {
			points, boundaries := history(c.history, cmp.Or(c.step, 24*time.Hour))
			source := oneMeter(c.meter, points)
			if c.unit != "" {
				source.counter = &reading.Quantity{Name: "used", Unit: c.unit, Kind: reading.Counter}
			}
			if c.watts != "" {
				source.power = steady(points, decimal(c.watts))
			}
			rows := bill(t, source, inRange(boundaries[0], boundaries[1]))
			if got := figuresOf(rows); got != c.want || !strings.HasPrefix(rows[0].Note, c.note) {
				t.Errorf("\n got %s (%s)\nwant %s (%s)", got, rows[0].Note, c.want, c.note)
			}
		})
	}
}
