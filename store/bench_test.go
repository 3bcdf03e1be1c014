package store

import (
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"meterhost/store/reading"
)

const (
	quarter     = 15 * time.Minute
	pollsPerDay = 96
)

// run stores some polls, and maintains the store once a minute as a host does.
func (b *building) run(t testing.TB, s *Store, polls int) {
	for range polls {
		check(t, s.Append(background, b.poll()))
		if b.now.Second() == 0 {
			check(t, s.Maintain(background))
		}
	}
}

// procFigure reads a figure that Linux keeps about this process, or gives 0.
func procFigure(file, name string) float64 {
	text, _ := os.ReadFile("/proc/self/" + file)
	_, rest, _ := strings.Cut(string(text), name+":")
	n, _ := strconv.ParseFloat(append(strings.Fields(rest), "")[0], 64)
	return n
}

func timed(fn func()) float64 {
	start := time.Now()
	fn()
	return float64(time.Since(start))
}

// BenchmarkYear gives the size of the whole file after a year of 15-minute polls.
func BenchmarkYear(b *testing.B) {
	for _, c := range []struct {
		meters, values int
		floats         bool
	}{{10, 30, false}, {10, 30, true}, {10, 10, false}, {10, 2, false}, {1, 30, false}, {100, 30, false}} {
		b.Run(fmt.Sprintf("%dx%d,float32=%v", c.meters, c.values, c.floats), func(b *testing.B) {
			for b.Loop() {
				s, before := open(b), procFigure("io", "wchar")
				newBuilding(c.meters, c.values, quarter, c.floats).run(b, s, 365*pollsPerDay)
				h := s.Health()
				b.ReportMetric(float64(h.FileSize)/float64(h.Values), "B/value")
				b.ReportMetric((procFigure("io", "wchar")-before)/365e6, "MB-written/day")
			}
		})
	}
}

// BenchmarkAppend gives the time that Append and Maintain take for a reading of
// 52 float32 values, without waiting for the disk. The baseline only turns the
// same floats into decimals. Run one case at a time for its peak memory.
func BenchmarkAppend(b *testing.B) {
	for _, c := range []struct {
		meters, polls int
		every         time.Duration
	}{{200, 1800, time.Second}, {1000, 240, time.Minute}, {10000, 240, time.Minute}} {
		b.Run(fmt.Sprintf("%d-each-%v", c.meters, c.every), func(b *testing.B) {
			for b.Loop() {
				s, site := open(b), newBuilding(c.meters, 52, c.every, true)
				var storing float64
				before := procFigure("io", "wchar")
				for range c.polls {
					readings := site.poll()
					storing += timed(func() { check(b, s.Append(background, readings)) })
					if site.now.Second() == 0 {
						storing += timed(func() { check(b, s.Maintain(background)) })
					}
				}
				h := s.Health()
				baseline := timed(func() {
					for range 1_000_000 {
						reading.FromFloat32(230 * site.Float32())
					}
				}) / 1e6
				b.ReportMetric(storing/float64(h.Readings), "ns/reading")
				b.ReportMetric(storing/float64(h.Values)/baseline, "x-FromFloat32")
				b.ReportMetric((procFigure("io", "wchar")-before)/float64(h.Values), "B-written/value")
				b.ReportMetric(procFigure("status", "VmHWM")/1024, "peak-MiB")
			}
		})
	}
}

// BenchmarkHistory compares five years with one week, at the same fill of the journal.
func BenchmarkHistory(b *testing.B) {
	var stores [2]*Store
	for i, days := range []int{7, 5 * 365} {
		site := newBuilding(10, 30, quarter, false)
		stores[i] = open(b)
		site.run(b, stores[i], (days-1)*pollsPerDay)
		compactAll(b, stores[i])
		site.run(b, stores[i], pollsPerDay)
	}
	compare := func(name string, fn func(i int)) {
		b.Run(name, func(b *testing.B) {
			var took [2]float64
			for b.Loop() {
				for i := range took {
					took[i] += timed(func() { fn(i) })
				}
			}
			b.ReportMetric(took[1]/float64(b.N), "ns/op")
			b.ReportMetric(took[1]/took[0], "x-one-week")
		})
	}
	compare("Latest", func(i int) {
		_, _, err := stores[i].Latest("s", "meter-5")
		check(b, err)
	})
	compare("Maintain", func(i int) { check(b, stores[i].Maintain(background)) })
	compare("Open", func(i int) {
		check(b, stores[i].Close())
		check(b, must(Open(stores[i].dir, Options{})).Close())
	})
}

// BenchmarkMonth reads what a month's bill for 1,000 meters needs.
func BenchmarkMonth(b *testing.B) {
	for _, months := range []int{1, 10} {
		b.Run(fmt.Sprint(months, "-stored"), func(b *testing.B) {
			s, site := open(b), newBuilding(1000, 10, quarter, false)
			site.run(b, s, months*31*pollsPerDay)
			from, to := site.now.AddDate(0, 0, -30).UnixMilli(), site.now.UnixMilli()
			var points []reading.Point
			for b.Loop() {
				for _, r := range site.readings {
					for _, name := range []string{"energy_import", "energy_export"} {
						points = must(s.Points(background, "s", r.Meter, name, from, to, points[:0]))
						must(s.Before(background, "s", r.Meter, name, from, 4))
						must(s.After(background, "s", r.Meter, name, to, 4))
					}
				}
			}
		})
	}
}

// BenchmarkScan compares a scan with encoding/csv writing a row for each value
// from strings in memory.
func BenchmarkScan(b *testing.B) {
	for _, floats := range []bool{false, true} {
		b.Run(fmt.Sprint("float32=", floats), func(b *testing.B) {
			s := open(b)
			newBuilding(10, 30, quarter, floats).run(b, s, 30*pollsPerDay)
			var rows [][]string
			for _, r := range scan(b, s, Query{}) {
				when := r.Time.Format(time.RFC3339)
				for _, v := range r.Values {
					row := []string{when, r.Site, r.Meter, v.Quantity.Name, v.Number.String(), "kWh", r.Serial}
					rows = append(rows, row)
				}
			}
			var scanning, writeMu float64
			ignore := func(reading.Reading) error { return nil }
			for b.Loop() {
				scanning += timed(func() { check(b, s.Scan(background, Query{}, ignore)) })
				writeMu += timed(func() { check(b, csv.NewWriter(io.Discard).WriteAll(rows)) })
			}
			b.ReportMetric(scanning/float64(b.N*len(rows)), "ns/value")
			b.ReportMetric(scanning/writeMu, "x-csv")
		})
	}
}

// BenchmarkFeed shows that a reading costs the same in a backlog of any length.
func BenchmarkFeed(b *testing.B) {
	for _, days := range []int{30, 300} {
		b.Run(fmt.Sprint(days, "-days"), func(b *testing.B) {
			s := open(b)
			newBuilding(10, 30, quarter, false).run(b, s, days*pollsPerDay)
			for b.Loop() {
				var cursor Cursor
				for fed := 0; fed < days*pollsPerDay*10; fed += 500 {
					_, next, err := s.Feed(background, "s", cursor, 500)
					check(b, err)
					cursor = next
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*days*pollsPerDay*10), "ns/reading")
		})
	}
}

// BenchmarkImport gives one value a call, as a file does. Run one case at a time
// for its peak memory.
func BenchmarkImport(b *testing.B) {
	for _, days := range []int{36, 360} {
		b.Run(fmt.Sprint(days, "-days"), func(b *testing.B) {
			for b.Loop() {
				s, site := open(b), newBuilding(10, 30, quarter, false)
				var poll []reading.Reading
				n := 0
				report := must(s.Import(background, func() (reading.Reading, int, error) {
					if n == days*pollsPerDay*300 {
						return reading.Reading{}, 0, io.EOF
					}
					if n%300 == 0 {
						poll = site.poll()
					}
					r := poll[n%300/30]
					r.Values = slices.Clip(r.Values[n%30 : n%30+1])
					n++
					return r, n, nil
				}))
				b.ReportMetric(float64(s.Health().FileSize)/float64(report.Added), "B/value")
				b.ReportMetric(procFigure("status", "VmHWM")/1024, "peak-MiB")
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*days*pollsPerDay*300), "ns/value")
		})
	}
}
