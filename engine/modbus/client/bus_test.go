package client

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

func TestTheWaitForAReplyCanBeCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := clock.System()
		spec, _ := busurl.Parse("rtu://ttyX?timeout=5m")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := New(c, wire.New(wire.Config{Clock: c}).Dial).Hold(ctx, spec, func(conn *Conn) error {
			_, err := conn.Do(ctx, frame.Request{Unit: 1, Function: frame.ReadHolding, Count: 1})
			return err
		})
		if !errors.Is(err, context.DeadlineExceeded) || c.Elapsed() > 2*time.Second {
			t.Errorf("%v after %v", err, c.Elapsed())
		}
	})
}

func TestTraceShowsFramesAndTheirMeaning(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{Echo: true}, 1)
	var lines []string
	ctx := protocol.WithTracer(t.Context(), func(e protocol.Event) {
		lines = append(lines, e.Direction+" "+e.Hex+": "+e.Meaning)
	})
	_ = r.bus.Hold(ctx, r.spec, func(c *Conn) error {
		_, err := c.Do(ctx, frame.Request{Unit: 1, Function: frame.ReadHolding, Address: 60000, Count: 1})
		return err
	})
	want := []string{
		"> 01 03 EA 60 00 01 B0 0C: read holding registers 60000",
		"< 01 03 EA 60 00 01 B0 0C: echo of the request",
		"< 01 83 02 C0 F1: exception 2 (illegal data address)",
	}
	if !slices.Equal(lines, want) {
		t.Error(strings.Join(lines, "\n"))
	}
}

func TestAPanicCostsTheConnectionAndNotTheBus(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{}, 1)
	r.mustRead(1, 0)
	err := r.hold(func(context.Context, *Conn) error { panic("oops") })
	if problem.CodeOf(err) != problem.Failed || !says(err, "a bug in meterhost", "oops") {
		t.Error(err)
	}
	r.mustRead(1, 100)
	if connects := r.bus.Health().Connects; connects != 2 {
		t.Errorf("%d connections", connects)
	}
}

func TestAClosedBusIsNotLent(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{}, 1)
	r.mustRead(1, 0)
	r.bus.Close()
	if err := r.read(1, 0); problem.CodeOf(err) != problem.Cancelled {
		t.Error(err)
	}
}

func TestEstimate(t *testing.T) {
	// At 10,000 baud a byte takes 1 ms. In RTU a request has 8, and a reply 5 besides its data.
	const ms = time.Millisecond
	for url, want := range map[string]Cost{
		"rtu://ttyX?baud=10000":               {Request: (8+5+20)*ms + 7*ms/2, Register: 2 * ms},
		"tcp://127.0.0.1?baud=10000&gap=50ms": {Request: (8 + 5 + 20 + 50) * ms, Register: 2 * ms},
		"tcp://127.0.0.1":                     {Request: 20 * ms, Register: time.Microsecond},
	} {
		spec, _ := busurl.Parse(url)
		if got := Estimate(spec, 0, 0); got != want {
			t.Errorf("%s: %+v, want %+v", url, got, want)
		}
	}
}

func TestARoundTripAllocatesNothing(t *testing.T) {
	spec, _ := busurl.Parse("tcp://" + plainServer(t) + "?timeout=1m")
	bus := New(clock.System(), transport.Dial)
	defer bus.Close()
	allocations := testing.AllocsPerRun(100, func() {
		if err := readSixty(t.Context(), bus, spec); err != nil {
			t.Fatal(err)
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
