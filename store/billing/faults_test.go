package billing

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"meterhost/store/reading"
)

// history reads values that are a step apart. "|" makes the next one's time a
// boundary, "_" is no reading, "0*9" is nine zeros, "5+9" is 5, 6 … 13 and "5/A" has a serial.
func history(text string, step time.Duration) (points []point, boundaries []string) {
	at := midnight
	for _, word := range strings.Fields(text) {
		if word == "|" {
			boundaries = append(boundaries, at.Format(time.RFC3339))
			continue
		}
		word, serial, _ := strings.Cut(word, "/")
		rising := strings.Contains(word, "+")
		value, n := word, 1
		if i := strings.IndexAny(word, "*+"); i > 0 {
			value = word[:i]
			n, _ = strconv.Atoi(word[i+1:])
		}
		for i := range n {
			if value != "_" {
				p := point{Time: at.UnixMilli(), Number: decimal(value), Serial: serial}
				if rising {
					p.Number = p.Number.Add(reading.FromInt(int64(i), 0))
				}
				points = append(points, p)
			}
			at = at.Add(step)
		}
	}
	return points, boundaries
}

func TestCounterFaults(t *testing.T) {
	const month = 30 * 24 * time.Hour
	limit := func(text string) reading.Meter { return reading.Meter{Rollover: decimal(text)} }
	fused := reading.Meter{MaxPower: decimal("10000")}
	exchange := func(steps float64, final, first string) []reading.Correction {
		at := midnight.Add(time.Duration(steps * float64(15*time.Minute)))
		c := reading.Correction{Kind: reading.Exchange, Meter: "m", From: at}
		if final != "" {
			c.Final = map[string]reading.Decimal{"energy_import": decimal(final)}
			c.First = map[string]reading.Decimal{"energy_import": decimal(first)}
		}
		return []reading.Correction{c}
	}
	for _, c := range []struct {
		name, history, want string
		meter               reading.Meter
		step                time.Duration
		corrections         []reading.Correction
	}{
		{name: "dip", history: "| 3.737 0 | 3.746", want: "3.737..3.746 measured"},
		{
			name:    "dip on a boundary",
			history: "| 3.737 | 0 | 3.746",
			want:    "3.737..3.742 estimated; 3.742..3.746 estimated",
		},
		{name: "dip of several polls", history: "| 100+4 0 12 7 0 | 108+4", want: "100..108 measured"},
		{name: "dip that counts", history: "| 1000+4 10+40 | 1044+4", want: "1000..1044 measured"},
		{
			name:    "shallow dip for hours",
			history: "| 1000+20 1010*20 | 1010*20 | 1060+4",
			want:    "1000..1040 estimated; 1040..1060 estimated",
		},
		{
			name:    "zeros for weeks",
			history: "| 1+3 0*1000 | 0*96 | 0*901 | 2001+3",
			want:    "1..1004 estimated; 1004..1100 estimated; 1100..2001 estimated",
		},
		{
			name:    "true reading amid zeros",
			history: "| 10+3 0 0 0 | 16 0 0 0 | 20 21",
			want:    "10..16 measured; 16..20 measured",
		},
		{name: "dip first", history: "| 0 3.746 3.755 | 3.764", want: "0..3.764 suspect"},
		{name: "zeros first", history: "| 0*20 5000+4 | 5004", want: "5000..5004 partial"},
		{name: "low first", history: "| 7 5000+4 | 5004", want: "5000..5004 partial"},
		{name: "dip last", history: "| 100+4 | 0", want: "100..103 partial"},
		{name: "small dip last", history: "| 100+4 | 101.5", want: "100..103 partial"},
		{name: "new meter from zero", history: "| 0*3 1+4 | 5", want: "0..5 measured"},
		{name: "slip", history: "| 20292.8 20292.7 | 20292.9", want: "20292.8..20292.9 measured"},
		{
			name:    "slip on a boundary",
			history: "| 20292.7 20292.8 | 20292.7 | 20292.9",
			want:    "20292.7..20292.85 estimated; 20292.85..20292.9 estimated",
		},
		{
			name:    "slip while idle for weeks",
			history: "| 20292.8*500 20292.7*500 | 20292.7*500 | 20292.8 | 20292.9",
			want:    "20292.8..20292.8 estimated; 20292.8..20292.8 estimated; 20292.8..20292.9 measured",
		},
		{name: "spike", history: "| 10 11 4294967.295 13 | 14", want: "10..14 measured"},
		{name: "spike on a boundary", history: "| 10 11 | 99999 13 | 14", want: "10..12 estimated; 12..14 estimated"},
		{
			name:    "spike near the limit",
			history: "| 10 11 999999 13 | 14",
			meter:   limit("1000000"),
			want:    "10..14 measured",
		},
		{name: "spikes twice", history: "| 10 9999 | 12 9999 | 14 15", want: "10..12 measured; 12..14 measured"},
		{name: "spike for hours", history: "| 10+4 9999*20 | 34+4", want: "10..34 measured"},
		{name: "spike then dip", history: "| 10+4 9999 3 | 16+4", want: "10..16 measured"},
		{
			name:    "spike on a counter at zero",
			history: "| 0*4 | 65535 0*200 65535 0*4 | 0",
			want:    "0..0 estimated; 0..0 estimated",
		},
		{name: "spike first", history: "| 99999 10+4 | 14", want: "99999..99999 partial, 10..14 partial"},
		{name: "spike last", history: "| 10+4 | 99999", want: "10..13 partial"},
		{name: "two spikes last", history: "| 10+4 99999 | 99999", want: "10..13 partial"},
		{name: "spike last with maxPower", history: "| 10+4 | 99999", meter: fused, want: "10..13 partial"},
		{name: "wild second of two", history: "| 100 | 4294967", want: "100..4294967 suspect"},
		{name: "wild last after a gap", history: "| 100 101 _*2000 | 4294967", want: "100..4294967 suspect"},
		{
			name:    "two readings of a factory",
			history: "| 1000000 | 1400000",
			step:    month,
			want:    "1000000..1400000 suspect",
		},
		{
			name:    "two readings of a factory with maxPower",
			history: "| 1000000 | 1400000",
			step:    month,
			meter:   reading.Meter{MaxPower: decimal("900000")},
			want:    "1000000..1400000 measured",
		},
		{
			name:    "three readings of a factory",
			history: "| 1000000 | 1400000 | 1750000",
			step:    month,
			want:    "1000000..1400000 measured; 1400000..1750000 measured",
		},
		{name: "two readings of a new meter", history: "| 10 | 310", step: month, want: "10..310 measured"},
		{name: "two readings, a digit too many", history: "| 1000 | 13000", step: month, want: "1000..13000 suspect"},
		{
			name:    "noted last with a digit too many",
			history: "| 1000 1300 | 1600 | 19000",
			step:    month,
			want:    "1000..1600 measured; 1600..19000 suspect",
		},
		{
			name:    "noted first with digits too few",
			history: "| 100 | 10300 10600 | 10900",
			step:    month,
			want:    "100..10300 suspect; 10300..10900 measured",
		},
		{
			name:    "noted with digits swapped",
			history: "| 1000 1300 | 1960 1900 | 2200",
			step:    month,
			want:    "1000..1600 suspect; 1600..2200 suspect",
		},
		{
			name:    "noted last with a wrong first digit",
			history: "11500 11750 | 12000 | 12250 | 42500",
			step:    month,
			want:    "12000..12250 measured; 12250..42500 suspect",
		},
		{name: "a tenant moves in to a new flat", history: "5 5 6 6 7 | 7 | 257", step: month, want: "7..257 measured"},
		{name: "noted from a new meter's 0", history: "| 0 | 250 255 260", step: month, want: "0..250 measured"},
		{
			name:    "noted across a reset to nearly the same",
			history: "| 0 250 200 450 700 950 | 1200",
			step:    month,
			want:    "0..250 partial, 200..1200 partial",
		},
		{
			name:    "a charger just over maxPower moves nothing to the idle time",
			history: "| 500*200 | 500*200 502.61 505.22 507.83 | 507.83",
			meter:   fused,
			want:    "500..500 measured; 500..507.83 suspect",
		},
		{
			name:    "the same other meter answers twice, with no serials",
			history: "| 10+9 9019+3 | 22+9 9031+3 | 34+4",
			want:    "10..22 measured; 22..34 measured",
		},
		{name: "noted when a tenant moves in", history: "| 50 50 50 | 400", step: month, want: "50..400 measured"},
		{name: "fast charger starts last", history: "| 500*300 | 537.5", want: "500..537.5 suspect"},
		{name: "fast charger goes on", history: "| 500*300 537.5 575 | 612.5", want: "500..612.5 measured"},
		{name: "fast charger starts first", history: "| 500 530 530.1 530.2 | 530.3", want: "500..530.3 suspect"},
		{name: "solar farm starts last", history: "| 5000*300 5250 | 5500", want: "5000..5500 suspect"},
		{
			name:    "spike last behind a transformer",
			history: "| 1.01 1.02 1.03 1.04 | 6.55",
			meter:   reading.Meter{Multiplier: decimal("400")},
			want:    "1.01..1.04 partial",
		},
		{
			name:    "one digit behind a transformer",
			history: "| 7*9 | 8",
			meter:   reading.Meter{Multiplier: decimal("400")},
			want:    "7..8 measured",
		},
		{name: "zeros for days first", history: "| 0*400 50 50.1 50.2 | 50.3", want: "0..50.3 suspect"},
		{name: "fall too fast for a roll-over", history: "| 950000 | 12", meter: limit("1000000"), want: "missing"},
		{name: "load starts last", history: "| 10*9 | 12.75", want: "10..12.75 measured"},
		{name: "lasting jump", history: "| 10+20 50000+20 | 50020", want: "10..50020 suspect"},
		{
			name:    "over maxPower",
			history: "| 10 11 | 12 20 | 21 | 22",
			meter:   fused,
			want:    "10..12 measured; 12..21 suspect; 21..22 measured",
		},
		{
			name:    "maxPower after the multiplier",
			history: "| 10 11 | 14",
			meter:   reading.Meter{MaxPower: decimal("100000"), Multiplier: decimal("40")},
			want:    "10..14 suspect",
		},
		{
			name:    "roll-over at an odd limit",
			history: "| 4294965 4294966 4294967 0.704 | 1.704",
			meter:   limit("4294967.296"),
			want:    "4294965..4294967.296 measured, 0..1.704 measured",
		},
		{
			name:    "roll-over at the driver's limit",
			history: "| 998 999 | 0.5",
			meter:   reading.Meter{Rollovers: map[string]reading.Decimal{"energy_import": decimal("1000")}},
			want:    "998..1000 measured, 0..0.5 measured",
		},
		{
			name:    "roll-over around a boundary",
			history: "| 998.5 999.5 | _ 1.5 | 2.5",
			meter:   limit("1000"),
			want:    "998.5..1000 measured, 0..0.5 estimated; 0.5..2.5 estimated",
		},
		{
			name:    "dip near the limit",
			history: "| 996 997 0 999 | 999.5",
			meter:   limit("1000"),
			want:    "996..999.5 measured",
		},
		{
			name:    "reset near the limit",
			history: "| 950000+4 0+4 | 4",
			meter:   limit("1000000"),
			want:    "950000..950003 partial, 0..4 partial",
		},
		{
			name:    "fall without a limit",
			history: "| 999998 999999 0.5 | 1.5",
			want:    "999998..999999 partial, 0.5..1.5 partial",
		},
		{
			name:    "reset that soon passes the old value",
			history: "| 3+3 0.2+8 | 8.2",
			want:    "3..5 partial, 0.2..8.2 partial",
		},
		{name: "reset of a young counter", history: "| 0+6 0.5+8 | 8.5", want: "0..5 partial, 0.5..8.5 partial"},
		{name: "spike before a reset", history: "| 500+4 99999 0+4 | 4", want: "500..503 partial, 0..4 partial"},
		{
			name:    "spike after a reset",
			history: "| 500+4 0.5 99999 2.5+4 | 6.5",
			want:    "500..503 partial, 0.5..6.5 partial",
		},
		{
			name:    "reset in a gap on a boundary",
			history: "| 500+4 _ | _ 2+4 | 6",
			want:    "500..503 partial; 2..6 partial",
		},
		{name: "exchange to a higher meter", history: "| 10+3/A 14+3/B | 17/B", want: "10..12 partial, 14..17 partial"},
		{
			name:    "exchange among blank serials",
			history: "| 10+3/A 13 14 700 701 702/B | 703/B",
			want:    "10..14 partial, 700..703 partial",
		},
		{
			name:    "exchange after weeks of blank serials",
			history: "10+3/A 13+3000 | 3013 3014 3020/B | 3021/B",
			want:    "3013..3014 partial, 3020..3021 partial",
		},
		{name: "serial flickers", history: "| 10+3/A 13/B 14 15/A | 16/A", want: "10..16 measured"},
		{name: "another meter answers", history: "| 10+3/A 700+2/B 15/A | 16/A", want: "10..16 measured"},
		{name: "serial lags", history: "| 10+4/A 700/A 701+2/B | 703/B", want: "10..13 partial, 701..703 partial"},
		{
			name:        "recorded exchange",
			history:     "| 10+3 _ 700+2 | 702",
			corrections: exchange(3, "12.5", "699.2"),
			want:        "10..12.5 measured, 699.2..702 measured",
		},
		{
			name:        "recorded exchange and serials, hours apart",
			history:     "| 10+20/A 1+2/B | 3/B",
			corrections: exchange(0.5, "29.5", "0"),
			want:        "10..29.5 measured, 0..3 measured",
		},
		{
			name:        "recorded exchange at a rough time",
			history:     "| 10+20 1+2 | 3",
			corrections: exchange(2, "29.5", "0"),
			want:        "10..29.5 measured, 0..3 measured",
		},
		{
			name:        "recorded exchange without readings",
			history:     "| 10+3 14+3 | 17",
			corrections: exchange(2.5, "", ""),
			want:        "10..12 partial, 14..17 partial",
		},
		{
			name:        "final reading with fewer digits",
			history:     "| 10 11 12.04 1 | 2",
			corrections: exchange(2.5, "12", "0"),
			want:        "10..12 measured, 0..2 measured",
		},
		{
			name:        "final reading mistyped",
			history:     "| 100+3 1 | 2",
			corrections: exchange(2.5, "10.2", "0"),
			want:        "100..102 partial, 0..2 measured",
		},
		{
			name:        "final reading with a digit too many",
			history:     "| 1000 1300 1600 100 | 400",
			step:        month,
			corrections: exchange(2.5*2880, "17500", "0"),
			want:        "1000..17500 suspect, 0..400 suspect",
		},
		{
			name:        "final reading noted as a reading too",
			history:     "| 100 400 550 300 | 600",
			step:        month,
			corrections: exchange(2*2880, "550", "0"),
			want:        "100..550 measured, 0..600 measured",
		},
		{
			name:        "exchange dated by the day",
			history:     "| 1000 1300 1600 150 | 450",
			step:        24 * time.Hour,
			corrections: exchange(2*96, "1750", "0"),
			want:        "1000..1750 measured, 0..450 measured",
		},
		{
			name:    "noted monthly",
			history: "| 0 | 300 | 300 | _ | 900",
			step:    month,
			want:    "0..300 measured; 300..300 measured; 300..600 estimated; 600..900 estimated",
		},
		{
			name:    "noted with a digit too many",
			history: "| 1000 1300 | 16000 1900 | 2200",
			step:    month,
			want:    "1000..1600 estimated; 1600..2200 estimated",
		},
		{
			name:    "noted across a reset",
			history: "| 10 310 100 400 700 | 1000",
			step:    month,
			want:    "10..310 partial, 100..1000 partial",
		},
		{
			name:    "noted across a roll-over",
			history: "| 3000 6000 9000 2000 | 5000",
			step:    month,
			meter:   limit("10000"),
			want:    "3000..10000 measured, 0..5000 measured",
		},
		{name: "one reading", history: "| 10 | _ | _", want: "missing; missing"},
		{
			name:    "all 64 bits",
			history: "| 18446744073709550.001 | 18446744073709551.615",
			want:    "18446744073709550.001..18446744073709551.615 measured",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.step == 0 {
				c.step = 15 * time.Minute
			}
			points, boundaries := history(c.history, c.step)
			source := oneMeter(c.meter, points)
			source.corrections = c.corrections
			var got []string
			for i := 1; i < len(boundaries); i++ {
				got = append(got, figuresOf(bill(t, source, inRange(boundaries[i-1], boundaries[i]))))
			}
			if got := strings.Join(got, "; "); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestAMetersOwnNameIsNoPattern(t *testing.T) {
	source := &memory{zone: "UTC", meters: []reading.Meter{{Name: "a*"}, {Name: "ab"}}}
	points, boundaries := history("| 1 | 2", time.Hour)
	source.points = map[string][]point{"a*": points, "ab": points}
	for pattern, want := range map[string]string{"a*": "a*", "a**": "a* ab", "*b": "ab"} {
		var got []string
		q := inRange(boundaries[0], boundaries[1])
		q.Meters = []string{pattern}
		for _, row := range bill(t, source, q) {
			got = append(got, row.Meter)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s selects %q, want %s", pattern, got, want)
		}
	}
}
