package protocol

import (
	"testing"
	"time"
)

func TestNeedsTogetherAreTheLongerOfEachPause(t *testing.T) {
	a := Needs{Gap: 5, UnitGap: 1, RS485: true}
	b := Needs{Gap: 2, UnitGap: 7, ConnectDelay: 3}
	want := Needs{Gap: 5, UnitGap: 7, ConnectDelay: 3, RS485: true}
	if a.With(b) != want || b.With(a) != want {
		t.Error(a.With(b), b.With(a))
	}
}

func TestHealthAddsCountsAndKeepsTheLatestSuccess(t *testing.T) {
	early := time.Unix(100, 0)
	late := time.Unix(200, 0)
	sum := Health{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 0.5, early}
	sum.Add(Health{10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 0.25, late})
	sum.Add(Health{LastSuccess: early})
	want := Health{11, 22, 33, 44, 55, 66, 77, 88, 99, 110, 121, 0.5, late}
	if sum != want {
		t.Errorf("%+v", sum)
	}
}

func TestAResultIsStoredUnderItsSiteAndMeter(t *testing.T) {
	at := time.Unix(100, 0)
	r := Result{Time: at, Serial: "42"}.Reading("mill", "main")
	if r.Site != "mill" || r.Meter != "main" || r.Serial != "42" || !r.Time.Equal(at) {
		t.Errorf("%+v", r)
	}
}

func TestATracerTravelsWithItsContext(t *testing.T) {
	if TracerOf(t.Context()) != nil {
		t.Error("a plain context has a tracer")
	}
	var line string
	ctx := WithTracer(t.Context(), func(e Event) { line = e.String() })
	TracerOf(ctx)(Event{
		Time:      time.Date(2026, 1, 2, 3, 4, 5, 6e6, time.UTC),
		Bus:       "rtu://port",
		Direction: Sent,
		Address:   Address{Unit: 7},
		Hex:       "07 03",
		Meaning:   "a read",
	})
	if line != "03:04:05.006 rtu://port > 07 03  (unit 7: a read)" {
		t.Error(line)
	}
}
