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
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// round polls units 1 to 3.
func (r *rig) round() (visited []int, errs [3]error) {
	stops := []Stop{{&r.spec, 1}, {&r.spec, 2}, {&r.spec, 3}}
	r.bus.Round(r.t.Context(), stops, func(i int, c *Conn) error {
		visited = append(visited, i)
		_, err := c.Probe(r.t.Context(), holding(stops[i].Unit, 0, 2))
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
		_ = b.Hold(t.Context(), spec, func(*Conn) error {
			order = append(order, "technician")
			return nil
		})
		time.Sleep(time.Minute)
		b.Close()
		if got := strings.Join(order, " "); got != "poll done technician poll done poll done" {
			t.Error(got)
		}
	})
}

func TestAPortThatDoesNotOpenIsTriedForOnlyOneStop(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{}, 1)
	unplugged := problem.New(problem.Unreachable, "unplugged")
	r.bus = New(r.clock, func(context.Context, transport.Spec) (transport.Link, error) { return nil, unplugged })
	visited, errs := r.round()
	if !slices.Equal(visited, []int{0}) || !errors.Is(errs[2], unplugged) {
		t.Error(visited, errs)
	}
}

func TestKnockTellsAUnitThatRefusesFromOneThatIsDead(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{}, 1)
	r.meters[2].dead = true
	_ = r.hold(func(ctx context.Context, c *Conn) error {
		if err := c.Knock(ctx, holding(1, 60000, 2)); err != nil {
			t.Errorf("a refusal gives %v", err)
		}
		if err := c.Wake(ctx, holding(3, 0, 2)); !Unanswered(err) {
			t.Errorf("a dead unit gives %v", err)
		}
		return nil
	})
	if health := r.bus.UnitHealth(3); health.Requests != 3 || health.Retries != 2 {
		t.Errorf("%+v", health)
	}
}
