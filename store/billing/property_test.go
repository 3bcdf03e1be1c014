package billing

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"meterhost/store/period"
	"meterhost/store/reading"
)

var zones = []string{
	"UTC",
	"Europe/Berlin",
	"America/Havana",
	"America/Santiago",
	"Australia/Lord_Howe",
	"Asia/Kathmandu",
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// seeds runs a property on the same histories each time.
func seeds(t *testing.T, n int, property func(t *testing.T, r *rand.Rand)) {
	t.Parallel()
	for seed := range uint64(n) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { property(t, rand.New(rand.NewPCG(seed, 1))) })
	}
}

// world makes a meter's history, in Wh, with gaps, idle spells, resets, roll-overs
// and exchanges.
type world struct {
	*rand.Rand
	meter  reading.Meter
	points []point
	// calm has the readings that lie at least a few polls from any real event, on a
	// counter that is not young.
	calm        []bool
	corrections []reading.Correction
}

func newWorld(r *rand.Rand, name string, from time.Time, days int64, step int64) *world {
	w := &world{Rand: r, meter: reading.Meter{Name: name, Multiplier: decimal(pick(r, "0", "40", "2.5", "0.125"))}}
	limit := pick[int64](r, 1<<32, 3_000_000_000)
	w.meter.Rollover = reading.FromInt(limit, -3)
	load := step / second // 3.6 kW at most
	value := pick(r, 500_000+r.Int64N(50_000_000), limit-r.Int64N(days*day/second/2))
	serial := 1
	since := 0 // polls since the last event
	idle := 0  // polls until the load comes back
	for at := from.UnixMilli(); at < from.UnixMilli()+days*day; at += step {
		idle--
		if idle < 0 {
			value += load/10 + r.Int64N(load)
		}
		since++
		switch r.IntN(1200) {
		case 0, 1:
			gap := r.Int64N(300)
			at += gap * step
			value += gap * load / 2
			since = 0
		case 2:
			idle = r.IntN(400)
		case 3:
			if value%limit > 500_000 {
				value = r.Int64N(load)
				since = 0
				idle = 0
			}
		case 4:
			next := r.Int64N(80_000_000)
			if r.IntN(2) == 0 {
				w.corrections = append(w.corrections, reading.Correction{
					Kind: reading.Exchange, Meter: name, From: time.UnixMilli(at - step/2),
					Final: map[string]reading.Decimal{"energy_import": reading.FromInt(value%limit, -3)},
					First: map[string]reading.Decimal{"energy_import": reading.FromInt(next, -3)},
				})
			}
			value = next
			serial++
			since = 0
		}
		if value >= limit {
			value, since = value-limit, 0
		}
		if since == 0 {
			clear(w.calm[max(len(w.calm)-40, 0):])
		}
		w.points = append(w.points, point{
			Time:   at + r.Int64N(900),
			Number: reading.FromInt(value, -3),
			Serial: strconv.Itoa(serial),
		})
		w.calm = append(w.calm, since > 40 && value > 50_000)
	}
	clear(w.calm[max(len(w.calm)-40, 0):])
	return w
}

// glitch spoils some calm stretches, and returns the history without them.
func (w *world) glitch() (clean []point) {
	for i := 0; i < len(w.points); i++ {
		if w.calm[i] && w.IntN(120) == 0 {
			truth, kind := w.points[i-1].Number, w.IntN(5)
			for range pick(w.Rand, 1, 1, 2, 5, 20) {
				p := &w.points[i]
				p.Number = [...]reading.Decimal{
					{},
					p.Number.Shift(-3),
					p.Number.Add(decimal("90000")),
					decimal("4294967295"),
					truth.Sub(decimal("0.001")),
				}[kind]
				i++
			}
			clean = append(clean, w.points[i:i+2]...)
			i += 2
		}
		clean = append(clean, w.points[i])
	}
	return clean
}

// wreck spoils readings anywhere and in any way, until the truth cannot be told.
func (w *world) wreck() {
	often := pick(w.Rand, 30, 300, 2000)
	for i := 0; i < len(w.points); i++ {
		if w.IntN(often) != 0 {
			continue
		}
		kind, stuck := w.IntN(7), w.points[w.IntN(len(w.points))].Number
		for n := pick(w.Rand, 1, 1, 2, 9, 60, 250); n > 0 && i < len(w.points); n, i = n-1, i+1 {
			switch p := &w.points[i]; kind {
			case 0:
				p.Serial = ""
			case 1:
				p.Serial = "other"
			default:
				p.Number = [...]reading.Decimal{
					{},
					stuck,
					p.Number.Shift(1),
					p.Number.Sub(decimal("3")),
					reading.FromInt(w.Int64N(1e9), -3),
				}[kind-2]
			}
		}
	}
	for range w.IntN(3) {
		from := time.UnixMilli(w.points[w.IntN(len(w.points))].Time)
		w.corrections = append(w.corrections, reading.Correction{
			Kind:  reading.Exclusion,
			Meter: w.meter.Name,
			From:  from,
			To:    from.Add(pick[time.Duration](w.Rand, 1, 30, 200) * time.Hour),
		})
	}
}

func sourceOf(zone string, worlds ...*world) *memory {
	m := &memory{zone: zone, points: map[string][]point{}}
	for _, w := range worlds {
		m.meters = append(m.meters, w.meter)
		m.points[w.meter.Name] = w.points
		m.corrections = append(m.corrections, w.corrections...)
	}
	return m
}

// checkParts holds the rows of a whole against those of its parts.
func checkParts(t *testing.T, whole, parts []Row, virtual bool) {
	t.Helper()
	for i, r := range parts {
		if !virtual && r.Consumption.Decimal.IsNeg() {
			t.Fatalf("negative:\n%s", r.Explanation())
		}
		if virtual && r.Quality == Missing {
			return // the other parts' share of this interval is in no row
		}
		if i == 0 {
			continue
		}
		last := parts[i-1]
		bothWhole := r.Quality.Worse(last.Quality).Worse(Estimated) == Estimated
		if bothWhole && last.PeriodEnd.Equal(r.PeriodStart) && !last.EndValue.Decimal.Equal(r.StartValue.Decimal) {
			t.Fatalf("a period does not begin where the last ended:\n%s%s", last.Explanation(), r.Explanation())
		}
	}
	if total(whole).Cmp(total(parts)) != 0 {
		t.Fatalf(
			"the whole is %s and its parts are %s\n%s",
			total(whole).FloatString(6),
			total(parts).FloatString(6),
			figuresOf(whole),
		)
	}
}

func TestIntervalsSumToTheirPeriod(t *testing.T) {
	seeds(t, 15, func(t *testing.T, r *rand.Rand) {
		w := newWorld(r, "m", time.Date(2026, 9, 20, 0, 0, 0, 0, time.UTC), 55, 15*minute)
		w.wreck()
		source := sourceOf(pick(r, zones...), w)
		q := inPeriod("2026-10")
		q.Tolerance = pick(r, "", "0", "2h")
		month := bill(t, source, q)
		q.Every = pick(r, "30m", "hour", "6h", "day", "week")
		checkParts(t, month, bill(t, source, q), false)

		q.Every = "day"
		together := bill(t, source, q)
		var apart []Row
		for d := 1; d <= 31; d++ {
			q.Period, q.Every = fmt.Sprintf("2026-10-%02d", d), ""
			apart = append(apart, bill(t, source, q)...)
		}
		checkSame(t, together, apart)

		q.Period = pick(r, "2026-10-04", "2026-10-25")
		oneDay := bill(t, source, q)
		q.Every = "1m"
		checkParts(t, oneDay, bill(t, source, q), false)
	})
}

func checkSame(t *testing.T, want, got []Row) {
	t.Helper()
	for i := range min(len(want), len(got)) {
		if figuresOf(want[i:i+1]) != figuresOf(got[i:i+1]) {
			t.Fatalf("want %s\ngot %s", want[i].Explanation(), got[i].Explanation())
		}
	}
	if len(want) != len(got) {
		t.Fatalf("want %d rows, got %d", len(want), len(got))
	}
}

func TestMonthsSumToTheirYear(t *testing.T) {
	seeds(t, 10, func(t *testing.T, r *rand.Rand) {
		w := newWorld(r, "m", time.Date(2025, 12, 1, 0, 0, 0, 0, time.UTC), 440, pick(r, hour, 6*hour, 5*day))
		w.wreck()
		source := sourceOf(pick(r, zones...), w)
		var q Query
		q.StartDay = pick(r, 1, 15, 31)
		var months []Row
		for m := 1; m <= 12; m++ {
			q.Period = fmt.Sprintf("2026-%02d", m)
			months = append(months, bill(t, source, q)...)
		}
		q.Period = "2026"
		checkParts(t, bill(t, source, q), months, false)
	})
}

func TestGlitchesChangeNoTotal(t *testing.T) {
	seeds(t, 15, func(t *testing.T, r *rand.Rand) {
		w := newWorld(r, "m", time.Date(2026, 9, 25, 0, 0, 0, 0, time.UTC), 45, 15*minute)
		zone := pick(r, zones...)
		q := inPeriod("2026-10")
		q.Every = "hour"
		clean := *w
		clean.points = w.glitch()
		if len(clean.points) == len(w.points) {
			t.Fatal("no glitch was injected")
		}
		checkSame(t, bill(t, sourceOf(zone, &clean), q), bill(t, sourceOf(zone, w), q))
	})
}

func TestSoundReadingsAreAllUsed(t *testing.T) {
	seeds(t, 15, func(t *testing.T, r *rand.Rand) {
		w := newWorld(r, "m", time.Date(2026, 9, 25, 0, 0, 0, 0, time.UTC), 45, pick(r, 15*minute, hour))
		q := inPeriod("2026-10")
		q.Explain = true
		doubted := func(e Evidence) bool { return e.Role == RoleIgnored || e.Role == RoleSuspect }
		for _, row := range bill(t, sourceOf("UTC", w), q) {
			if slices.ContainsFunc(row.Explain, doubted) {
				t.Fatalf("%.1500s", row.Explanation())
			}
		}
	})
}

func TestVirtualMetersAreTheSumOfTheirParts(t *testing.T) {
	seeds(t, 10, func(t *testing.T, r *rand.Rand) {
		from := time.Date(2026, 9, 25, 0, 0, 0, 0, time.UTC)
		source := sourceOf(
			pick(r, zones...),
			newWorld(r, "a", from, 45, 15*minute),
			newWorld(r, "b", from, 45, hour),
			newWorld(r, "c", from, 45, 20*minute),
		)
		source.meters = append(source.meters,
			reading.Meter{Name: "flats", Add: []reading.Part{{Meter: "b"}, {Meter: "c"}}},
			reading.Meter{Name: "rest", Add: []reading.Part{{Meter: "a"}}, Subtract: []reading.Part{{Meter: "flats"}}})
		of := func(meter, every string) []Row {
			q := inPeriod("2026-10")
			q.Meters = []string{meter}
			q.Every = every
			return bill(t, source, q)
		}
		rest := of("rest", "")
		want := total(of("a", ""))
		want.Sub(want, total(of("b", "")))
		want.Sub(want, total(of("c", "")))
		if want.Cmp(total(rest)) != 0 {
			t.Fatalf("got %s, want %s", total(rest).FloatString(6), want.FloatString(6))
		}
		worst := Measured
		for _, row := range slices.Concat(of("a", ""), of("b", ""), of("c", "")) {
			worst = worst.Worse(row.Quality)
		}
		if rest[0].Quality != worst {
			t.Fatalf("the sum is %s, and its worst part %s", rest[0].Quality, worst)
		}
		checkParts(t, rest, of("rest", pick(r, "hour", "day")), true)
	})
}

func TestDaysOfChangingClocks(t *testing.T) {
	zone, _ := period.Zone("Europe/Berlin")
	var points []point
	newYear := time.Date(2026, 1, 1, 0, 0, 0, 0, zone).UnixMilli()
	for i := range int64(366 * 24) {
		points = append(points, point{Time: newYear + i*hour, Number: reading.FromInt(i, 0)})
	}
	source := oneMeter(reading.Meter{}, points)
	source.zone = "Europe/Berlin"
	for spec, hours := range map[string]int{"2026-03-29": 23, "2026-10-25": 25, "2026-03": 743, "2026-10": 745} {
		q := inPeriod(spec)
		whole := bill(t, source, q)
		q.Every = "hour"
		q.Strict = true
		rows := bill(t, source, q)
		if len(rows) != hours || whole[0].Consumption.String() != strconv.Itoa(hours) {
			t.Errorf("%s has %d rows and %s kWh, want %d", spec, len(rows), whole[0].Consumption, hours)
		}
	}
}
