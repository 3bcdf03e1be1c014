package store

import (
	"testing"

	"meterhost/store/reading"
)

func TestLastSerialLooksPastReadingsWithoutOne(t *testing.T) {
	s := open(t)
	withSerial := func(minute int, serial string) reading.Reading {
		r := at("main", minute, value(energy, "1"))
		r.Serial = serial
		return r
	}
	expect := func(meter, want string) {
		t.Helper()
		if got := must(s.LastSerial("s", meter)); got != want {
			t.Errorf("%s: got %q, want %q", meter, got, want)
		}
	}
	add(t, s, withSerial(1, "B"), withSerial(0, "A"))
	add(t, s, counting("main", 2, 20_000)...)
	add(t, s, counting("shop", 0, 600)...)
	for range 2 {
		expect("main", "B")
		expect("shop", "")
		expect("unknown", "")
		compactAll(t, s)
	}
	add(t, s, withSerial(20_001, "C"))
	expect("main", "C")
}
