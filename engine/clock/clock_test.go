package clock

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestStepMovesOnlyTheWallClock(t *testing.T) {
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	v := NewVirtual(start)
	if err := v.Sleep(t.Context(), time.Hour); err != nil {
		t.Fatal(err)
	}
	v.Step(-3 * time.Hour)
	v.Advance(-time.Minute)
	if v.Elapsed() != time.Hour || !v.Now().Equal(start.Add(-2*time.Hour)) {
		t.Errorf("elapsed %v, now %v", v.Elapsed(), v.Now())
	}
}

func TestSleepCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []Clock{System(), NewVirtual(time.Time{})} {
		if err := c.Sleep(ctx, time.Hour); !errors.Is(err, context.Canceled) {
			t.Errorf("%T: %v", c, err)
		}
	}
}

func TestASuspendMovesTheWallClockButNotTheElapsedTime(t *testing.T) {
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	v := NewVirtual(start)
	v.Suspend(time.Hour)
	if v.Elapsed() != 0 || v.Suspended() != time.Hour || !v.Now().Equal(start.Add(time.Hour)) {
		t.Errorf("elapsed %v, suspended %v, now %v", v.Elapsed(), v.Suspended(), v.Now())
	}
}

func TestAVirtualClockIsSynchronisedOnlyWhenTold(t *testing.T) {
	v := NewVirtual(time.Time{})
	before := v.Synchronised()
	v.Synchronise()
	if before || !v.Synchronised() {
		t.Errorf("%v, and then %v", before, v.Synchronised())
	}
}

func TestTheSystemClockCountsItsSleeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := System()
		start := c.Now()
		for _, d := range []time.Duration{time.Hour, 0, -time.Minute} {
			if err := c.Sleep(t.Context(), d); err != nil {
				t.Fatal(err)
			}
		}
		if c.Elapsed() != time.Hour || c.Now().Sub(start) != time.Hour {
			t.Errorf("elapsed %v, now %v", c.Elapsed(), c.Now())
		}
	})
}

func TestTheSystemsTimeHasNoMonotonicReadingToHideAStep(t *testing.T) {
	if now := System().Now().String(); strings.Contains(now, "m=") {
		t.Error(now)
	}
}

func TestTheSystemsTimeAsleepStandsStillWhileItIsAwake(t *testing.T) {
	c := System()
	before := c.Suspended()
	if moved := c.Suspended() - before; moved.Abs() > time.Minute {
		t.Error(moved)
	}
}
