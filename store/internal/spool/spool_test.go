package spool

import (
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"meterhost/store/reading"
)

func newSpool(t *testing.T) (*Spool, *os.File) {
	file, err := os.Create(filepath.Join(t.TempDir(), "spool"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return New(file), file
}

func add(t *testing.T, s *Spool, item Item) {
	t.Helper()
	if err := s.Add(item); err != nil {
		t.Fatal(err)
	}
}

func collect(s *Spool) (items []Item, err error) {
	err = s.Each(func(item *Item) error {
		items = append(items, *item)
		return nil
	})
	return items, err
}

func TestSortsStablyAcrossRuns(t *testing.T) {
	s, _ := newSpool(t)
	r := rand.New(rand.NewPCG(1, 1))
	// Filling these in the order of arrival is a stable sort.
	var places [3][500][]Item
	for line := range 2*runLength + 100 {
		item := Item{
			Meter:    r.Uint32N(3),
			Quantity: r.Uint32N(200),
			Time:     r.Int64N(500) - 250,
			Line:     line,
			Number:   reading.FromInt(r.Int64(), -3),
			Serial:   []string{"", "x"}[r.IntN(2)],
		}
		place := &places[item.Meter][item.Time+250]
		*place = append(*place, item)
		add(t, s, item)
	}
	want := slices.Concat(slices.Concat(places[0][:], places[1][:], places[2][:])...)
	for range 2 {
		got, err := collect(s)
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %d items that differ from the %d wanted, and %v", len(got), len(want), err)
		}
	}
}

func TestTheLargestItemComesBack(t *testing.T) {
	s, _ := newSpool(t)
	largest := Item{
		Meter:    math.MaxUint32,
		Quantity: math.MaxUint32,
		Time:     math.MinInt64,
		Line:     math.MaxInt,
		Number:   reading.NewDecimal(math.MaxUint64, -400, true),
		Serial:   strings.Repeat("9", reading.MaxName),
	}
	add(t, s, largest)
	if got, err := collect(s); err != nil || !slices.Equal(got, []Item{largest}) {
		t.Errorf("got %v and %v", got, err)
	}
}

func TestErrorsEndTheVisit(t *testing.T) {
	s, file := newSpool(t)
	add(t, s, Item{Time: 1})
	add(t, s, Item{Time: 2, Serial: "cut short"})
	stop := errors.New("stop")
	if err := s.Each(func(*Item) error { return stop }); !errors.Is(err, stop) {
		t.Errorf("the visitor's error became %v", err)
	}

	if err := file.Truncate(s.size - 1); err != nil {
		t.Fatal(err)
	}
	if got, err := collect(s); len(got) != 1 || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a file that is cut short gave %v and %v", got, err)
	}

	file.Close()
	if _, err := collect(s); !errors.Is(err, os.ErrClosed) {
		t.Errorf("reading a closed file gave %v", err)
	}
	add(t, s, Item{})
	if _, err := collect(s); !errors.Is(err, os.ErrClosed) {
		t.Errorf("writing a closed file gave %v", err)
	}
}
