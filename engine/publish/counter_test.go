package publish

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"meterhost/engine/testkit"
	"meterhost/store/reading"
)

func decimal(text string) reading.Decimal { return must(reading.ParseDecimal(text)) }

// totals gives the total after each value, or - while there is none. A value may
// have a serial number before it, as in B:12. The counter is saved and loaded
// at each step.
func totals(m reading.Meter, unit string, step time.Duration, values string) string {
	var out []string
	c, l := new(counter), limitsOf(m, &reading.Quantity{Name: "x", Unit: unit, Kind: reading.Counter})
	for i, value := range strings.Fields(values) {
		colon := strings.Index(value, ":")
		c.add(point{epoch.Add(time.Duration(i) * step).UnixMilli(), decimal(value[colon+1:]), value[:colon+1]}, l)
		text := must(json.Marshal(c))
		c = new(counter)
		if json.Unmarshal(text, c) != nil || c.Good == nil {
			out = append(out, "-")
		} else {
			out = append(out, c.Total.String())
		}
	}
	return strings.Join(out, " ")
}

func TestCounter(t *testing.T) {
	const half = 30 * time.Minute
	var plain reading.Meter
	limited := reading.Meter{MaxPower: decimal("40000"), Multiplier: decimal("10")}
	rolling := reading.Meter{Rollover: decimal("1000")}
	for _, c := range []struct {
		name           string
		meter          reading.Meter
		unit           string
		step           time.Duration
		values, totals string
	}{
		{"steady", plain, "kWh", half, "100 100.5 100.5 102", "- 100.5 100.5 102"},
		{"first is 0", plain, "kWh", half, "0 100 101", "- - 101"},
		{"first is high", plain, "kWh", half, "9000 100 101", "- - 101"},
		{"first two are 0", plain, "kWh", half, "0 0 9000 9001 9002 9003", "- 0 0 0 2 3"},
		{"dip", plain, "kWh", half, "100 101 100.9 102", "- 101 101 102"},
		{"negative", plain, "kWh", half, "100 101 -1 102", "- 101 101 102"},
		{"zeros for days", plain, "kWh", 24 * time.Hour, "100 101 0 0 0 0 0 150", "- 101 101 101 101 101 101 150"},
		{"zeros, then much", plain, "kWh", half, "100 101 0 0 0 0 130 131", "- 101 101 101 101 101 101 131"},
		{"zeros, then a spike", plain, "kWh", half, "100 101 0 0 0 0 130 103", "- 101 101 101 101 101 101 103"},
		{"spike", plain, "kWh", half, "100 101 150 102", "- 101 101 102"},
		{"spike that stays", plain, "kWh", half, "100 101 130 130 130 130 130 103", "- 101 101 101 101 101 101 103"},
		{"garbage", plain, "kWh", half, "100 101 0 65535 7 99999999 102", "- 101 101 101 101 101 102"},
		{
			"small spike is not counted twice", plain, "kWh", half,
			"100 101 106 102 103 104 105 106 107", "- 101 106 106 106 106 106 106 107",
		},
		{"reset", plain, "kWh", half, "100 101 0 1 2 3", "- 101 101 101 103 104"},
		{
			"reset, polled often", plain, "kWh", time.Second,
			"100 100.1 0 0.1 0.2 0.3 100.2", "- 100.1 100.1 100.1 100.1 100.1 100.2",
		},
		{"slip for good", plain, "kWh", 24 * time.Hour, "9000 9001 8990 8991 8992 8993", "- 9001 9001 9001 9003 9004"},
		{"exchange upwards", plain, "kWh", half, "A:100 A:101 B:110 B:111 B:112 B:113", "- 101 101 101 103 104"},
		{"exchange downwards", plain, "kWh", time.Minute, "A:100 A:100 B:50 B:50 B:50.1", "- 100 100 100 100.1"},
		{"exchange without serials", plain, "kWh", half, "100 101 0 5000 5001 5002", "- 101 101 101 101 103"},
		{
			"exchange after a long silence", plain, "kWh", half,
			"100 101 0 0 0 0 0 500 501 502", "- 101 101 101 101 101 101 101 101 103",
		},
		{"another meter answers once", plain, "kWh", half, "A:100 A:101 102 B:103 A:103", "- 101 102 102 103"},
		{"long fault and back", plain, "kWh", half, "900 901 10 11 12 905 906 907", "- 901 901 901 903 903 903 905"},
		{"roll-over", rolling, "kWh", time.Minute, "999.8 999.9 0.1 0.2 0.3", "- 999.9 999.9 999.9 1000.3"},
		{"zero near the roll-over", rolling, "kWh", half, "998 999 0 0 0 999.5", "- 999 999 999 999 999.5"},
		{"a large load starts", plain, "kWh", half, "100 100 600 1100 1650 2100", "- 100 100 100 1650 2100"},
		{"a large load from the first", plain, "kWh", half, "100 600 1100 1600 2100", "- - - - 2100"},
		{"a burst that is borne out", plain, "kWh", half, "100 100 150 151 152", "- 100 100 100 152"},
		{"a burst, then idle", plain, "kWh", 24 * time.Hour, "100 100 900 900 900", "- 100 100 100 900"},
		{"over maxPower", limited, "kWh", half, "100 101 105 102 110 111 112", "- 1010 1010 1020 1020 1020 1040"},
		{
			"steadily over maxPower", limited, "kWh", half,
			"100 101 111 121 131 141 103", "- 1010 1010 1010 1010 1010 1030",
		},
		{"litres", plain, "l", half, "100 100 400", "- 100 400"},
		{"whole units, polled often", limited, "kWh", time.Second, "100 100 101", "- 1000 1010"},
	} {
		t.Run(c.name, func(t *testing.T) { want(t, totals(c.meter, c.unit, c.step, c.values), c.totals) })
	}
}

// Whatever the faults, the total neither falls nor counts energy that was not used,
// and it moves again afterwards.
func TestCounterNeverInventsEnergy(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		c, l := new(counter), limitsOf(reading.Meter{}, &reading.Quantity{Unit: "kWh", Kind: reading.Counter})
		shown, used := int64(5_000_000), int64(5_000_000) // in Wh
		at := epoch
		show := func(wh, rise int64) {
			before := c.Total
			at = at.Add(15 * time.Minute)
			shown += rise
			used += rise
			c.add(point{Time: at.UnixMilli(), Number: reading.FromInt(wh+rise, -3)}, l)
			if c.Total.Cmp(before) < 0 || c.Total.Cmp(reading.FromInt(used, -3)) > 0 {
				t.Fatalf("the total went from %s to %s with %d Wh used", before, c.Total, used)
			}
		}
		show(shown, 0)
		show(shown, 1)
		for range rapid.IntRange(1, 30).Draw(t, "faults") {
			switch rapid.IntRange(0, 3).Draw(t, "fault") {
			case 0:
				show(rapid.Int64Range(0, shown).Draw(t, "dip"), 0)
			case 1:
				show(shown+rapid.Int64Range(50_000, 1e15).Draw(t, "spike"), 0)
			case 2:
				shown = 0
			case 3:
				shown += rapid.Int64Range(1e6, 1e9).Draw(t, "exchange")
			}
			for range rapid.IntRange(6, 12).Draw(t, "calm") {
				show(shown, rapid.Int64Range(1, 1000).Draw(t, "rise"))
			}
		}
		for range 200 {
			show(shown, 100)
		}
		before := c.Total
		show(shown, 100)
		if c.Total.Sub(before) != decimal("0.1") {
			t.Fatalf("the total stalls at %s", c.Total)
		}
	})
}
