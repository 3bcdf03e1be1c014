package sharing

import (
	"fmt"
	"io"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/reading"
)

var (
	start = time.Date(2026, 10, 1, 0, 0, 0, 0, time.UTC)
	now   = start.AddDate(2, 0, 0)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const unread = -1

// building stores what each meter counts in each quarter, in Wh. The one named roof is the plant.
// After a quarter that is unread there is no reading.
func building(t testing.TB, counts map[string][]int64, meters ...reading.Meter) *store.Store {
	db := must(store.Open(t.TempDir(), store.Options{NoSync: true}))
	t.Cleanup(func() { db.Close() })
	must(0, db.Declare(reading.Site{Name: "s", Timezone: "UTC"}, meters))
	for name, steps := range counts {
		q, _ := reading.Lookup(used)
		if name == "roof" {
			q, _ = reading.Lookup("energy_export")
		}
		i, total := -1, int64(1_000_000)
		must(db.Import(t.Context(), func() (reading.Reading, int, error) {
			for i >= 0 && i < len(steps) && steps[i] == unread {
				i++
			}
			if i == len(steps) {
				return reading.Reading{}, 0, io.EOF
			}
			if i >= 0 {
				total += steps[i]
			}
			i++
			values := []reading.Value{{Quantity: q, Number: reading.FromInt(total, -3)}}
			at := start.Add(time.Duration(i) * quarter)
			return reading.Reading{Site: "s", Meter: name, Time: at, Values: values}, 0, nil
		}))
	}
	return db
}

func firstQuarters(n int) (q billing.Query) {
	q.From = start.Format(time.RFC3339)
	q.To = start.Add(time.Duration(n) * quarter).Format(time.RFC3339)
	return q
}

func share(t testing.TB, db *store.Store, q billing.Query, plan Plan) (rows []billing.Row, err error) {
	plan.Plant = "roof"
	filter, err := Split(t.Context(), db, q, plan, now, func(row billing.Row) error {
		if row.Meter != "roof" {
			rows = append(rows, row)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = billing.Run(t.Context(), db, q, now, filter)
	return rows, err
}

// inShort has each tenant's row as "a 1+2 measured": solar, and then grid.
func inShort(rows []billing.Row) string {
	var parts []string
	for i := 0; i < len(rows); i += 2 {
		solar, grid := rows[i], rows[i+1]
		both := solar.Consumption.String() + "+" + grid.Consumption.String()
		parts = append(parts, fmt.Sprintf("%s %s %s", solar.Meter, both, solar.Quality))
	}
	return strings.Join(parts, ", ")
}

func keys(a, b string) Plan {
	return Plan{Keys: map[string]reading.Decimal{
		"a": must(reading.ParseDecimal(a)),
		"b": must(reading.ParseDecimal(b)),
	}}
}

func TestShares(t *testing.T) {
	byUse := Plan{Among: []string{"a", "b"}}
	// These are the figures of docs/solar.md.
	manual := map[string][]int64{"roof": {0, 2000, 6000}, "a": {1000, 3000, 1000}, "b": {1000, 1000, 4000}}
	with := func(name string, steps ...int64) map[string][]int64 {
		counts := map[string][]int64{"roof": manual["roof"], "a": manual["a"], "b": manual["b"]}
		counts[name] = steps
		return counts
	}
	moves := reading.Meter{Name: "a", Changes: []reading.Change{
		{From: start.Add(2 * quarter), Multiplier: reading.FromInt(8, 0)},
	}}
	for name, c := range map[string]struct {
		counts map[string][]int64
		meters []reading.Meter
		plan   Plan
		only   []string
		want   string
	}{
		"by use":  {counts: manual, plan: byUse, want: "a 2.5+2.5 measured, b 4.5+1.5 measured"},
		"by keys": {counts: manual, plan: keys("0.5", "0.5"), want: "a 2+3 measured, b 4+2 measured"},
		"for one": {counts: manual, plan: byUse, only: []string{"b"}, want: "b 4.5+1.5 measured"},
		"thirds": {
			counts: map[string][]int64{"roof": {1000, 1000, 1000}, "a": {1000, 1000, 1000}, "b": {2000, 2000, 2000}},
			plan:   byUse, want: "a 1+2 measured, b 2+4 measured",
		},
		"a change of terms": {
			counts: manual, meters: []reading.Meter{moves}, plan: byUse,
			want: "a 1.5+2.5 measured, a 4+4 measured, b 2.5+3.5 measured",
		},
		"a plant that was read seldom": {
			counts: with("roof", unread, unread, 3000), plan: byUse,
			want: "a 1.45+3.55 estimated, b 1.55+4.45 estimated",
		},
		"a plant that fell silent": {
			counts: with("roof", 0, 2000), plan: byUse, want: "a 1.5+3.5 partial, b 0.5+5.5 partial",
		},
		"a silent tenant, by use":  {counts: with("b"), plan: byUse, want: "a 3+2 partial, b + missing"},
		"a silent tenant, by keys": {counts: with("b"), plan: keys("0.5", "0.5"), want: "a 2+3 measured, b + missing"},
	} {
		t.Run(name, func(t *testing.T) {
			q := firstQuarters(3)
			q.Meters = c.only
			if got := inShort(must(share(t, building(t, c.counts, c.meters...), q, c.plan))); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestRowsAroundAnExchangeAndFromBeforeThePeriod(t *testing.T) {
	db := building(t, map[string][]int64{"roof": {500, 2000, 6000}, "a": {1000, 3000, 1000}})
	var rows []billing.Row
	collect := func(row billing.Row) error {
		rows = append(rows, row)
		return nil
	}
	filter := must(Split(t.Context(), db, firstQuarters(3), Plan{Plant: "roof", Among: []string{"a"}}, now, collect))
	at := func(quarters int) time.Time { return start.Add(time.Duration(quarters) * quarter) }
	for _, r := range []struct{ periodStart, periodEnd, end, kWh int }{
		{-96, 0, 0, 7},  // carried over for a tenant who has left
		{-96, 0, 0, -2}, // a correction
		{0, 3, 1, 1},    // the old meter
		{0, 3, 3, 4},    // the new one
	} {
		end := at(r.end)
		must(0, filter(billing.Row{
			Meter: "a", Quantity: used, PeriodStart: at(r.periodStart), PeriodEnd: at(r.periodEnd), EndTime: &end,
			Consumption: billing.Number{Decimal: udecimal.MustFromInt64(int64(r.kWh), 0), Valid: true},
			Quality:     billing.Partial,
		}))
	}
	if got, want := inShort(rows), "a 0+7 partial, a 0+-2 partial, a 0.5+0.5 partial, a 3+1 partial"; got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestRefusals(t *testing.T) {
	db := building(t, map[string][]int64{"roof": {1}, "a": {1}, "b": {1}})
	for words, plan := range map[string]Plan{
		"either among or keys":    {},
		"is among the tenants":    {Among: []string{"*"}},
		`"c"`:                     {Among: []string{"c"}},
		"add up to at most 1":     keys("60", "40"),
		"the key of b, -0.1":      keys("0.5", "-0.1"),
		"has no readings of":      {Among: []string{"a"}, Quantity: used},
		"not one counter in kWh":  {Among: []string{"a"}, Quantity: "reactive_energy_import"},
		"only counters can be bi": {Among: []string{"a"}, Quantity: "power"},
	} {
		plan.Plant = "roof"
		_, err := Describe(db, firstQuarters(1), plan, now, billing.Layout{})
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want an error with %s", err, words)
		}
	}
	q := firstQuarters(1)
	q.Every = "5m"
	if _, err := share(t, db, q, Plan{Among: []string{"a"}}); err == nil {
		t.Error("intervals of 5m are shared")
	}
}

func randomCounts(r *rand.Rand, tenants, length int) map[string][]int64 {
	counts := map[string][]int64{}
	for i := range length {
		for tenant := range tenants {
			name := fmt.Sprintf("flat-%03d", tenant)
			counts[name] = append(counts[name], r.Int64N(400))
		}
		sun := int64(i % 96 / 48) // half of the day
		counts["roof"] = append(counts["roof"], sun*r.Int64N(int64(300*tenants)))
	}
	return counts
}

// The shares are worked out again in fractions, and must be the same to the watt-hour below.
func TestSharesAgreeWithFractions(t *testing.T) {
	const length = 200
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 1))
		counts := randomCounts(r, 2+r.IntN(6), length)
		q := firstQuarters(length)
		q.Every = []string{"", "15m", "hour", "day"}[seed%4]
		got := map[string]*big.Rat{}
		for _, row := range must(share(t, building(t, counts), q, Plan{Among: []string{"flat-*"}})) {
			wh, _ := new(big.Rat).SetString(row.Consumption.Decimal.Mul64(1000).String())
			if sum := got[row.Meter+row.Quantity]; sum != nil {
				wh.Add(wh, sum)
			}
			got[row.Meter+row.Quantity] = wh
			if row.Consumption.Decimal.IsNeg() || row.Quality != billing.Measured {
				t.Fatalf("seed %d: %s", seed, row.Explanation())
			}
		}
		output := counts["roof"]
		delete(counts, "roof")
		for name, steps := range counts {
			solar, total := new(big.Rat), int64(0)
			for i, use := range steps {
				var joint int64
				for _, other := range counts {
					joint += other[i]
				}
				solar.Add(solar, big.NewRat(use*min(output[i], joint), max(joint, 1)))
				total += use
			}
			wh := new(big.Int).Quo(solar.Num(), solar.Denom()).Int64()
			gotSolar, gotGrid := got[name+solarPart], got[name+gridPart]
			if gotSolar.Cmp(big.NewRat(wh, 1)) != 0 || gotGrid.Cmp(big.NewRat(total-wh, 1)) != 0 {
				t.Errorf("seed %d: %s has %s and %s Wh, want %d of %d", seed, name, gotSolar, gotGrid, wh, total)
			}
		}
	}
}

// BenchmarkMonth shares a month among 200 flats. The baseline only derives their quarters.
func BenchmarkMonth(b *testing.B) {
	const length = 31 * 96
	db := building(b, randomCounts(rand.New(rand.NewPCG(1, 1)), 200, length))
	b.Run("baseline", func(b *testing.B) {
		q := firstQuarters(length)
		q.Every = "15m"
		for b.Loop() {
			must(0, billing.Run(b.Context(), db, q, now, func(billing.Row) error { return nil }))
		}
	})
	b.Run("shared", func(b *testing.B) {
		for b.Loop() {
			if rows := must(share(b, db, firstQuarters(length), Plan{Among: []string{"flat-*"}})); len(rows) != 400 {
				b.Fatal(len(rows))
			}
		}
	})
}
