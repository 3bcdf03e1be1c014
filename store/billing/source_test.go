package billing

import (
	"cmp"
	"context"
	"math/big"
	"slices"
	"sort"
	"strings"
	"testing"
	"time"

	"meterhost/store/reading"
	"meterhost/store/selection"
)

type point = reading.Point

func firstAt(points []point, t int64) int {
	return sort.Search(len(points), func(i int) bool { return points[i].Time >= t })
}

// memory is a Source with one site, in which every meter has one counter.
type memory struct {
	zone        string
	meters      []reading.Meter
	points      map[string][]point
	corrections []reading.Correction
	// counter is energy_import if it is nil. Every meter has the same power, if any.
	counter *reading.Quantity
	power   []point
}

func oneMeter(m reading.Meter, points []point) *memory {
	m.Name = "m"
	return &memory{zone: "UTC", meters: []reading.Meter{m}, points: map[string][]point{"m": points}}
}

func (m *memory) Sites() ([]reading.Site, error) {
	return []reading.Site{{Name: "s", Timezone: m.zone}}, nil
}

func (m *memory) Meters(string) ([]reading.Meter, error) { return m.meters, nil }

func (m *memory) Corrections(string) ([]reading.Correction, error) { return m.corrections, nil }

func (m *memory) Quantities(_, meter string) ([]*reading.Quantity, error) {
	q, _ := reading.Lookup("energy_import")
	all := []*reading.Quantity{cmp.Or(m.counter, q)}[:min(len(m.points[meter]), 1)]
	if m.power != nil {
		power, _ := reading.Lookup("power")
		all = append(all, power)
	}
	return all, nil
}

func (m *memory) Points(_ context.Context, _, meter, name string, from, to int64, into []point) ([]point, error) {
	all := m.points[meter]
	if name == "power" {
		all = m.power
	}
	return append(into, all[firstAt(all, from):firstAt(all, to)]...), nil
}

func (m *memory) Before(_ context.Context, _, meter, _ string, t int64, n int) ([]point, error) {
	all := m.points[meter][:firstAt(m.points[meter], t)]
	return slices.Clone(all[max(len(all)-n, 0):]), nil
}

func (m *memory) After(_ context.Context, _, meter, _ string, t int64, n int) ([]point, error) {
	all := m.points[meter][firstAt(m.points[meter], t):]
	return slices.Clone(all[:min(len(all), n)]), nil
}

var (
	midnight  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	farFuture = time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)
)

func decimal(text string) reading.Decimal {
	d, err := reading.ParseDecimal(text)
	if err != nil {
		panic(err)
	}
	return d
}

func rational(n Number) *big.Rat {
	r, _ := new(big.Rat).SetString("0" + strings.TrimPrefix(n.String(), "-"))
	if n.Decimal.IsNeg() {
		r.Neg(r)
	}
	return r
}

func inPeriod(spec string) Query { return Query{Selection: selection.Selection{Period: spec}} }

func inRange(from, to string) Query { return Query{Selection: selection.Selection{From: from, To: to}} }

// bill runs a query, and checks in arithmetic of its own what holds for every row.
func bill(t testing.TB, source Source, q Query) []Row {
	t.Helper()
	var rows []Row
	err := Run(context.Background(), source, q, farFuture, func(r Row) error {
		if r.Consumption.Valid == (r.Quality == Missing) {
			t.Fatalf("consumption and quality disagree:\n%s", r.Explanation())
		}
		rise := new(big.Rat).Sub(rational(r.EndValue), rational(r.StartValue))
		if rise.Mul(rise, rational(r.Multiplier)).Cmp(rational(r.Consumption)) != 0 {
			t.Fatalf("the row does not add up:\n%s", r.Explanation())
		}
		if r.Quality != Measured && r.Note == "" || r.Consumption.Valid && r.EndTime.Before(*r.StartTime) {
			t.Fatalf("the row has no note, or runs backwards:\n%s", r.Explanation())
		}
		rows = append(rows, r)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func total(rows []Row) *big.Rat {
	sum := new(big.Rat)
	for _, r := range rows {
		sum.Add(sum, rational(r.Consumption))
	}
	return sum
}

// figuresOf is rows in short: "1..3 measured, missing".
func figuresOf(rows []Row) string {
	var parts []string
	for _, r := range rows {
		part := string(r.Quality)
		if r.StartValue.Valid {
			part = r.StartValue.String() + ".." + r.EndValue.String() + " " + part
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ", ")
}
