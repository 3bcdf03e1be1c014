package store

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

var (
	background = context.Background()

	epoch   = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	energy  = &reading.Quantity{Name: "energy_import", Unit: "kWh", Kind: reading.Counter}
	power   = &reading.Quantity{Name: "power", Unit: "W", Kind: reading.Gauge}
	voltage = &reading.Quantity{Name: "voltage_l1", Unit: "V", Kind: reading.Gauge}
)

// check fails the test on an error.
func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is check for a call that also has a result.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantProblem(t testing.TB, err error, code problem.Code, parts ...string) {
	t.Helper()
	if problem.CodeOf(err) != code {
		t.Fatalf("got %q (%v), want %q", problem.CodeOf(err), err, code)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q lacks %q", err, part)
		}
	}
}

func wantLines(t testing.TB, got []string, want ...string) {
	t.Helper()
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || got[i] != want[i] {
			t.Fatalf("%d lines, want %d; from line %d:\n got %q\nwant %q",
				len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
		}
	}
}

// openIn opens a store that is closed and verified when the test ends.
func openIn(t testing.TB, dir string, o Options) *Store {
	t.Helper()
	o.NoSync = true
	s, err := Open(dir, o)
	check(t, err)
	t.Cleanup(func() {
		check(t, s.Close())
		verified(t, dir)
	})
	return s
}

func open(t testing.TB) *Store { return openIn(t, t.TempDir(), Options{}) }

func reopen(t testing.TB, s *Store) *Store {
	t.Helper()
	check(t, s.Close())
	return openIn(t, s.dir, s.options)
}

func verified(t testing.TB, dir string) Report {
	t.Helper()
	report, err := Verify(background, filepath.Join(dir, FileName), "")
	check(t, err)
	if len(report.Problems) > 0 {
		t.Fatalf("Verify: %q", report.Problems)
	}
	return report
}

func compactAll(t testing.TB, s *Store) {
	t.Helper()
	s.blocksMu.Lock()
	defer s.blocksMu.Unlock()
	check(t, s.compact(background, s.lastSeq()))
}

func value(q *reading.Quantity, number string) reading.Value {
	return reading.Value{Quantity: q, Number: must(reading.ParseDecimal(number))}
}

// at is a reading of the site "s", some minutes after the epoch.
func at(meter string, minute int, values ...reading.Value) reading.Reading {
	when := epoch.Add(time.Duration(minute) * time.Minute)
	return reading.Reading{Site: "s", Meter: meter, Time: when, Values: values}
}

// counting has a reading for each minute in [from, to), with the minute as its energy.
func counting(meter string, from, to int) (list []reading.Reading) {
	for minute := from; minute < to; minute++ {
		list = append(list, at(meter, minute,
			reading.Value{Quantity: energy, Number: reading.FromInt(int64(minute), 0)},
			reading.Value{Quantity: voltage, Number: reading.FromInt(int64(2300+minute*minute%97), -1)}))
	}
	return list
}

func add(t testing.TB, s *Store, readings ...reading.Reading) {
	t.Helper()
	check(t, s.Append(background, readings))
}

// source gives readings to Import, from line 1 on.
func source(readings ...reading.Reading) func() (reading.Reading, int, error) {
	line := 0
	return func() (reading.Reading, int, error) {
		if line == len(readings) {
			return reading.Reading{}, 0, io.EOF
		}
		line++
		return readings[line-1], line, nil
	}
}

func line(r reading.Reading) string {
	text := fmt.Appendf(nil, "%s/%s %s", r.Site, r.Meter, r.Time.Format("01-02T15:04:05.999"))
	if r.Serial != "" {
		text = fmt.Appendf(text, " #%s", r.Serial)
	}
	for _, v := range r.Values {
		text = fmt.Appendf(text, " %s=%s", v.Quantity.Name, v.Number)
	}
	return string(text)
}

func lines(readings []reading.Reading) (list []string) {
	for _, r := range readings {
		list = append(list, line(r))
	}
	return list
}

func scan(t testing.TB, s *Store, q Query) (list []reading.Reading) {
	t.Helper()
	check(t, s.Scan(background, q, func(r reading.Reading) error {
		r.Values = slices.Clone(r.Values)
		list = append(list, r)
		return nil
	}))
	return list
}

func dump(t testing.TB, s *Store) []string {
	t.Helper()
	return lines(scan(t, s, Query{}))
}

// drain feeds the site "s" until it has caught up.
func drain(t testing.TB, s *Store, cursor Cursor, limit int) (list []reading.Reading, _ Cursor) {
	t.Helper()
	for {
		batch, next, err := s.Feed(background, "s", cursor, limit)
		check(t, err)
		list = append(list, batch...)
		cursor = next
		if len(batch) < limit {
			return list, cursor
		}
	}
}

func wantJSON(t testing.TB, v any, want string) {
	t.Helper()
	if got := string(must(json.Marshal(v))); got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
}
