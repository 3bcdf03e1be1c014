package billing

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"meterhost/store"
	"meterhost/store/reading"
)

// filledStore has meters with import and export read every 15 minutes.
func filledStore(b *testing.B, meters int, from, to time.Time) *store.Store {
	s, err := store.Open(b.TempDir(), store.Options{NoSync: true})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { s.Close() })
	imported, _ := reading.Lookup("energy_import")
	exported, _ := reading.Lookup("energy_export")
	random := rand.New(rand.NewPCG(1, 1))
	for i := 0; i < meters; i += 100 {
		meter := i
		at := from
		wh := int64(1_000_000)
		name := fmt.Sprintf("flat-%04d", meter)
		_, err := s.Import(context.Background(), func() (reading.Reading, int, error) {
			at = at.Add(15 * time.Minute)
			if at.After(to) {
				meter++
				at = from
				if meter == min(i+100, meters) {
					return reading.Reading{}, 0, io.EOF
				}
				name = fmt.Sprintf("flat-%04d", meter)
			}
			wh += random.Int64N(500)
			var feedIn int64 // nine meters in ten never export
			if meter%10 == 0 {
				feedIn = wh / 3
			}
			return reading.Reading{Site: "s", Meter: name, Serial: "12345678", Time: at, Values: []reading.Value{
				{Quantity: imported, Number: reading.FromInt(wh, -3)},
				{Quantity: exported, Number: reading.FromInt(feedIn, -3)},
			}}, 0, nil
		})
		if err != nil {
			b.Fatal(err)
		}
	}
	return s
}

// BenchmarkMonth bills October with more or less history behind it. The baseline
// only reads the month's values from the store. Every history has the days around
// the month by which a bill judges its readings.
func BenchmarkMonth(b *testing.B) {
	const margin = 8
	start, end := time.Date(2026, 10, 1, 0, 0, 0, 0, time.UTC), time.Date(2026, 11, 1, 0, 0, 0, 0, time.UTC)
	for _, size := range [][2]int{{1000, 1}, {1000, 10}, {100, 4}, {100, 40}} {
		meters, months := size[0], size[1]
		b.Run(fmt.Sprintf("meters=%d/months=%d", meters, months), func(b *testing.B) {
			s := filledStore(b, meters, end.AddDate(0, -months, -margin), end.AddDate(0, 0, margin))
			b.Run("baseline", func(b *testing.B) {
				from, to := start.UnixMilli(), end.UnixMilli()
				var points []point
				for b.Loop() {
					for i := range 2 * meters {
						meter := fmt.Sprintf("flat-%04d", i/2)
						quantity := [...]string{energyImport, energyExport}[i%2]
						var err error
						points, err = s.Points(b.Context(), "s", meter, quantity, from, to, points[:0])
						if err != nil || len(points) != 31*96 {
							b.Fatal(len(points), err)
						}
					}
				}
			})
			b.Run("bill", func(b *testing.B) {
				q := inPeriod("2026-10")
				q.Timezone = "UTC"
				q.Strict = true
				for b.Loop() {
					rows := 0
					err := Run(b.Context(), s, q, farFuture, func(Row) error { rows++; return nil })
					if err != nil || rows != 2*meters {
						b.Fatal(rows, err)
					}
				}
			})
		})
	}
}
