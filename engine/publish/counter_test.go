package publish

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"meterhost/engine/testkit"
	"meterhost/store/judge"
	"meterhost/store/reading"
)

func decimal(text string) reading.Decimal { return must(reading.ParseDecimal(text)) }

// feeder returns a function that stores a reading, and adds it to a counter.
func feeder(m reading.Meter, unit string) func(*counter, point) {
	q := &reading.Quantity{Name: "x", Unit: unit, Kind: reading.Counter}
	rules := judge.NewCounter(m, q, nil, nil)
	var stored []reading.Point
	all := func(int64) ([]reading.Point, error) { return slices.Clone(stored), nil }
	return func(c *counter, p point) {
		stored = append(stored, reading.Point(p))
		must(c.add(p, rules, multiplierOf(m, q), all))
	}
}

// totals gives the total after each value, or - while there is none. A value may
// have a serial number before it, as in B:12. The counter is saved and loaded
// at each step.
func totals(m reading.Meter, unit string, step time.Duration, values string) string {
	var out []string
	c, feed := new(counter), feeder(m, unit)
	for i, value := range strings.Fields(values) {
		colon := strings.Index(value, ":")
		feed(c, point{epoch.Add(time.Duration(i) * step).UnixMilli(), decimal(value[colon+1:]), value[:colon+1]})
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
		{"zeros, then a spike", plain, "kWh", half, "100 101 0 0 0 130 103 104", "- 101 101 101 101 101 101 104"},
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
			"100 100.01 0 0.01 0.02 0.03", "- 100.01 100.01 100.01 100.03 100.04",
		},
		{"slip for good", plain, "kWh", 24 * time.Hour, "9000 9001 8990 8991 8992 8993", "- 9001 9001 9001 9003 9004"},
		{"exchange upwards", plain, "kWh", half, "A:100 A:101 B:110 B:111 B:112 B:113", "- 101 101 101 103 104"},
		{"exchange downwards", plain, "kWh", time.Minute, "A:100 A:100 B:50 B:50.1 B:50.2", "- 100 100 100 100.2"},
		{"exchange without serials", plain, "kWh", half, "100 101 0 5000 5001 5002", "- 101 101 101 101 103"},
		{
			"exchange after a long silence", plain, "kWh", half,
			"100 101 0 0 0 0 0 500 501 502", "- 101 101 101 101 101 101 101 101 103",
		},
		{"another meter answers once", plain, "kWh", half, "A:100 A:101 102 B:103 A:103", "- 101 102 102 103"},
		{"long fault and back", plain, "kWh", half, "900 901 10 11 12 905 906 907", "- 901 901 901 903 903 903 905"},
		{"roll-over", rolling, "kWh", time.Minute, "999.8 999.9 0.1 0.2 0.3", "- 999.9 1000.1 1000.2 1000.3"},
		{"zero near the roll-over", rolling, "kWh", half, "998 999 0 0 0 999.5", "- 999 999 999 999 999.5"},
		{"a large load starts", plain, "kWh", half, "100 100 601 1102 1650 2100", "- 100 100 1102 1650 2100"},
		{"a large load from the first", plain, "kWh", half, "100 601 1102 1603 2104", "- - 1102 1603 2104"},
		{"a burst within the bound", plain, "kWh", half, "100 100 123 124", "- 100 123 124"},
		{"a burst beyond the bound", plain, "kWh", half, "100 101 153 154 155", "- 101 101 101 103"},
		{"the same in MWh", plain, "MWh", half, "0.1 0.101 0.153 0.154 0.155", "- 0.101 0.101 0.101 0.103"},
		{"a burst, then idle", plain, "kWh", 24 * time.Hour, "100 100 900 900", "- 100 900 900"},
		{"over maxPower", limited, "kWh", half, "100 101 105 102 110 111 112", "- 1010 1010 1020 1020 1020 1040"},
		{
			"steadily over maxPower", limited, "kWh", half,
			"100 101 111 121 131 141 102", "- 1010 1010 1010 1010 1010 1020",
		},
		{"litres", plain, "l", half, "100 100 400", "- 100 400"},
		{"whole units, polled often", limited, "kWh", time.Second, "100 100 101", "- 1000 1010"},
	} {
		t.Run(c.name, func(t *testing.T) { want(t, totals(c.meter, c.unit, c.step, c.values), c.totals) })
	}
}

func TestCounterGoesOnFromAnEarlierReleasesState(t *testing.T) {
	const saved = `{"good":{"t":1000,"n":101},"total":301,"pace":2,"doubt":{"first":{"t":2000,"n":0},"count":1}}`
	var c counter
	if err := json.Unmarshal([]byte(saved), &c); err != nil {
		t.Fatal(err)
	}
	feeder(reading.Meter{}, "kWh")(&c, point{Time: 1000 + time.Hour.Milliseconds(), Number: decimal("103")})
	want(t, c.Total.String(), "303")
}

// Whatever the faults, the total neither falls nor counts energy that was not used,
// and it moves again afterwards.
func TestCounterNeverInventsEnergy(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		c, feed := new(counter), feeder(reading.Meter{}, "kWh")
		shown, used := int64(5_000_000), int64(5_000_000) // in Wh
		at := epoch
		show := func(wh, rise int64) {
			before := c.Total
			at = at.Add(15 * time.Minute)
			shown += rise
			used += rise
			feed(c, point{Time: at.UnixMilli(), Number: reading.FromInt(wh+rise, -3)})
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
