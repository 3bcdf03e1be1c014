package client

import (
	"context"
	"errors"
	"os"
	"path/filepath"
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
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

func (r *rig) round() (visited []int, errs [3]error) {
	stops := []Stop{{&r.spec, 1}, {&r.spec, 2}, {&r.spec, 3}}
	r.bus.Round(r.t.Context(), stops, func(i int, c *Conn) error {
		visited = append(visited, i)
		_, err := c.Probe(r.t.Context(), frame.Request{Unit: stops[i].Unit, Function: frame.ReadHolding, Count: 2})
		return err
	}, func(i int, err error) { errs[i] = err })
	return visited, errs
}

func TestADeadMeterIsTriedLastLessOftenAndFoundAgain(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		r := newRig(t, url, wire.Faults{}, 1)
		r.meters[0].dead = true
		r.round()
		if visited, errs := r.round(); !slices.Equal(visited, []int{1, 2, 0}) || errs[0] == nil || errs[1] != nil {
			t.Fatal(visited, errs)
		}
		before := r.bus.UnitHealth(1).Requests
		for range 200 {
			r.clock.Advance(time.Second)
			if _, errs := r.round(); errs[0] == nil {
				t.Fatal("a dead meter has no error")
			}
		}
		if sent := r.bus.UnitHealth(1).Requests - before; sent > 12 {
			t.Errorf("%d requests to the dead meter", sent)
		}
		r.meters[0].dead = false
		r.clock.Advance(time.Minute)
		if _, errs := r.round(); errs[0] != nil {
			t.Error(errs[0])
		}
	})
}

func TestATechnicianGetsATurnDuringARound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, spec := New(clock.System(), nil), busurl.Spec{}
		var order []string
		go b.Round(t.Context(), []Stop{{&spec, 1}, {&spec, 2}, {&spec, 3}}, func(int, *Conn) error {
			order = append(order, "poll")
			time.Sleep(time.Second)
			order = append(order, "done")
			return nil
		}, func(int, error) {})
		time.Sleep(time.Second / 2)
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if err := b.Hold(impatient, spec, nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a cancelled wait gives %v", err)
		}
		_ = b.Hold(t.Context(), spec, func(*Conn) error { order = append(order, "technician"); return nil })
		time.Sleep(time.Minute)
		b.Close()
		if got := strings.Join(order, " "); got != "poll done technician poll done poll done" {
			t.Error(got)
		}
	})
}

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
	ctx := protocol.WithTracer(t.Context(), func(e protocol.Event) { lines = append(lines, e.Direction+" "+e.Hex+": "+e.Meaning) })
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

var sevens = wire.At(1, frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
	return slices.Repeat([]byte{0, 7}, int(r.Count)), nil
}))

func readSeven(t testing.TB, b *Bus, spec busurl.Spec) error {
	return b.Hold(t.Context(), spec, func(c *Conn) error {
		data, err := c.Do(t.Context(), frame.Request{Unit: 1, Function: frame.ReadHolding, Count: 1})
		if err == nil && data[1] != 7 {
			t.Errorf("got % X", data)
		}
		return err
	})
}

func TestAnAdapterThatIsMissingVanishesAndReturns(t *testing.T) {
	path := filepath.Join(t.TempDir(), "adapter")
	spec, _ := busurl.Parse("rtu://" + path + "?retries=0&timeout=20s")
	b := New(clock.System(), transport.Dial)
	defer b.Close()
	for range 2 {
		if err := readSeven(t, b, spec); problem.CodeOf(err) != problem.Unreachable || !strings.Contains(err.Error(), "plugged in") {
			t.Fatalf("without the adapter: %v", err)
		}
		far, device := testkit.Pty(t)
		if err := os.Symlink(device, path); err != nil {
			t.Fatal(err)
		}
		go wire.New(wire.Config{Clock: clock.System(), Devices: []wire.Device{sevens}}).Serve(t.Context(), transport.NewStream(far), spec) //nolint:errcheck // ends with the pty
		if err := errors.Join(readSeven(t, b, spec), far.Close(), os.Remove(path)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAGatewayWithOneConnectionReboots(t *testing.T) {
	spec, _ := busurl.Parse("tcp://127.0.0.1:0?timeout=20s")
	line := wire.New(wire.Config{Clock: clock.System(), Devices: []wire.Device{sevens}, Faults: wire.Faults{OneConnection: true}})
	b := New(clock.System(), transport.Dial)
	defer b.Close()
	for boot := range int64(2) {
		server, err := line.Listen(t.Context(), spec)
		if err != nil {
			t.Fatal(err)
		}
		spec = server.Spec
		if err := errors.Join(readSeven(t, b, spec), readSeven(t, b, spec), server.Close()); err != nil || b.Health().Connects != boot+1 {
			t.Fatalf("%v, %+v", err, b.Health())
		}
	}
}
