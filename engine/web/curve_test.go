package web

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"meterhost/engine/testkit"
	"meterhost/store/reading"
)

func TestGaps(t *testing.T) {
	for _, c := range []struct {
		name    string
		minutes []int64
		gaps    string
	}{
		{"nothing", nil, "[]"},
		{"one value", []int64{5}, "[]"},
		{"two close", []int64{0, 15}, "[]"},
		{"two far apart", []int64{0, 600}, "[[0 600]]"},
		{"steady", []int64{0, 15, 30, 45, 60}, "[]"},
		{"one poll missed", []int64{0, 15, 30, 60, 75, 90}, "[[30 60]]"},
		{"after the first", []int64{0, 60, 61, 62}, "[[0 60]]"},
		{"before the last", []int64{0, 1, 2, 60}, "[[2 60]]"},
		{"a lone value in an outage", []int64{0, 1, 2, 3, 100, 200, 201, 202, 203}, "[[3 100] [100 200]]"},
		{"a faster pace", []int64{0, 15, 30, 45, 60, 61, 62, 63, 64}, "[]"},
		{"a slower pace", []int64{0, 1, 2, 3, 15, 30, 45, 60}, "[]"},
		{"an extra reading", []int64{0, 15, 30, 31, 45, 60, 75}, "[]"},
	} {
		o := newCurveBuilder(0, 1000*60_000, 1000)
		for _, m := range c.minutes {
			o.add([]reading.Point{{Time: m * 60_000}})
		}
		got := o.finish()
		for i, gap := range got.Gaps {
			got.Gaps[i] = [2]int64{gap[0] / 60_000, gap[1] / 60_000}
		}
		if fmt.Sprint(got.Gaps) != c.gaps || len(got.Times) != len(c.minutes) {
			t.Errorf("%s: %d points and gaps %v, want %s", c.name, len(got.Times), got.Gaps, c.gaps)
		}
	}
}

func TestACurveKeepsTheTruth(t *testing.T) {
	testkit.Property(t, func(t *rapid.T) {
		var points []reading.Point
		var end int64
		byTime := map[int64]reading.Decimal{}
		for range rapid.IntRange(1, 200).Draw(t, "count") {
			end += rapid.SampledFrom([]int64{10_000, 10_000, 10_000, 10_400, 900_000}).Draw(t, "step")
			byTime[end] = reading.FromInt(rapid.Int64Range(-999, 999).Draw(t, "value"), -1)
			points = append(points, reading.Point{Time: end, Number: byTime[end]})
		}
		width := rapid.IntRange(1, 30).Draw(t, "width")
		whole, pieces := newCurveBuilder(0, end+1, width), newCurveBuilder(0, end+1, width)
		whole.add(points)
		for piece := range slices.Chunk(points, rapid.IntRange(1, 20).Draw(t, "batch")) {
			pieces.add(piece)
		}
		got := whole.finish()
		if !reflect.DeepEqual(got, pieces.finish()) || got.Count != len(points) || len(got.Times) > 4*width+2 {
			t.Fatalf("the curve depends on the batches, or has the wrong size: %v", got)
		}
		for i, when := range got.Times {
			if value, stored := byTime[when]; !stored || value != got.Values[i] || i > 0 && when <= got.Times[i-1] {
				t.Fatalf("point %d is invented or out of order", i)
			}
		}
		lowest := slices.MinFunc(got.Values, reading.Decimal.Cmp)
		highest := slices.MaxFunc(got.Values, reading.Decimal.Cmp)
		for _, p := range points {
			if p.Number.Cmp(highest) > 0 || p.Number.Cmp(lowest) < 0 {
				t.Fatalf("the extreme %s is lost", p.Number)
			}
			for _, gap := range got.Gaps {
				inGap := gap[0] < p.Time && p.Time < gap[1]
				if inGap || !slices.Contains(got.Times, gap[0]) || !slices.Contains(got.Times, gap[1]) {
					t.Fatalf("the gap %v holds a value or lacks an end", gap)
				}
			}
		}
	})
}

func TestLongSeries(t *testing.T) {
	r := newRig(t, Options{})
	r.host(siteOf("s", "m"))
	var readings []reading.Reading
	for second := range 50_000 {
		values := "power=100"
		if second == 33_333 {
			values = "power=9000.5"
		}
		if second < 20_000 || second >= 20_600 {
			readings = append(readings, readingOf("s", "m", time.Unix(1_793_577_600+int64(second), 0), values))
		}
	}
	r.check(r.store.Append(t.Context(), readings))
	contains(t, r.get("/api/v1/series?meter=m&width=10&from=2026-11-02T00:00:00Z&to=2026-11-02T12:00:00Z"),
		`"count":42600`, `,9000.5,`, `,1793610933000,`, `"gaps":[[1793597599000,1793598200000]]`, `"unit":"W"`)
}
