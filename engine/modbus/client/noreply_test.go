package client

import (
	"bytes"
	"testing"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

// polled returns the error of each of some polls of unit 9, with two reads each.
func (r *rig) polled(polls int) (errs []error) {
	for range polls {
		r.bus.Round(r.t.Context(), []Stop{{&r.spec, 9}}, func(_ int, c *Conn) error {
			_, err := c.Do(r.t.Context(), holding(9, 0, 4))
			if err == nil {
				_, err = c.Do(r.t.Context(), holding(9, 100, 4))
			}
			return err
		}, func(_ int, err error) { errs = append(errs, err) })
		r.clock.Advance(time.Minute)
	}
	return errs
}

func TestAReplyOfTheWrongLengthIsNeverCalledNoReply(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		for want, size := range map[string]func(int) int{
			"too short":       func(n int) int { return n - 2 },
			"too long":        func(n int) int { return n + 2 },
			"registerBytes=4": func(n int) int { return 2 * n },
		} {
			r := newRig(t, url, wire.Faults{}, 1)
			r.line.Add(wire.At(9, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
				if q.Function.Bits() {
					return nil, frame.IllegalFunction
				}
				return bytes.Repeat([]byte{7}, size(q.DataSize())), nil
			})))
			for poll, err := range r.polled(12) {
				if problem.CodeOf(err) != problem.BadReply || !says(err, want) {
					t.Fatalf("poll %d: %v, want %q", poll, err, want)
				}
			}
			if err := r.bus.Trouble(); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestAReplyThatIsAlwaysLateIsNeverCalledNoReply(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		slow := func(options string) *rig {
			r := newRig(t, url+options, wire.Faults{}, 1)
			r.slowDown()
			return r
		}
		failed := 0
		// Without a retry, the first reply is seen only in the second poll.
		for poll, err := range append(slow("").polled(12), slow("?retries=0").polled(12)[1:]...) {
			if err == nil {
				continue
			}
			failed++
			if problem.CodeOf(err) != problem.Timeout || !says(err, "too late", "timeout=3s") {
				t.Fatalf("poll %d: %v", poll, err)
			}
		}
		if failed == 0 {
			t.Error("no poll failed")
		}
		for _, err := range slow("?timeout=3s").polled(3) {
			if err != nil {
				t.Error(err)
			}
		}
	})
}

func TestAMeterThatDiesAfterALateReplyIsCalledSilent(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{}, 1)
	r.once = &wire.Faults{Late: 1, LateBy: 2400 * time.Millisecond}
	r.mustRead(1, 0)
	r.meters[0].dead = true
	r.clock.Advance(time.Minute)
	if err := r.read(1, 100); !Silent(err) {
		t.Error(err)
	}
}

func TestADeviceThatCopiesTheLengthOfTheRequestIsRead(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1?retries=0", wire.Faults{CopyLength: true}, 1)
	r.mustRead(1, 0, 100)
	if err := r.read(1, 60000); problem.CodeOf(err) != problem.Exception {
		t.Error(err)
	}
	_, err := r.do(frame.Request{Unit: 1, Function: frame.WriteRegisters, Count: 2, Data: []byte{0, 1, 0, 2}})
	if err != nil || r.bus.Health().Connects != 1 {
		t.Errorf("%v, %+v", err, r.bus.Health())
	}
}

func TestAMeterThatIsAlwaysLateIsRestedLikeADeadOne(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{}, 1)
	r.slowDown()
	var busy time.Duration
	for range 300 {
		start := r.clock.Elapsed()
		r.bus.Round(t.Context(), []Stop{{&r.spec, 9}}, func(_ int, c *Conn) error {
			if c.ThoughtDead() {
				return c.Wake(t.Context(), holding(9, 0, 4))
			}
			_, err := c.Do(t.Context(), holding(9, 0, 4))
			return err
		}, func(_ int, err error) {
			if !says(err, "too late") {
				t.Fatal(err)
			}
		})
		busy += r.clock.Elapsed() - start
		r.clock.Advance(time.Second)
	}
	if busy > 30*time.Second {
		t.Errorf("it has held the bus for %v", busy)
	}
}
