package client

import (
	"bytes"
	"testing"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

const inverterPace = 237 * time.Millisecond

func TestASecondMasterIsNamedAndGetsNoValueIn(t *testing.T) {
	for _, url := range kinds[1:] {
		for _, unseen := range []bool{false, true} {
			r := newRig(t, url, wire.Faults{Master: inverterPace, Unseen: unseen}, 1, holding(1, 52, 2))
			for range 200 {
				wrong, err := r.do(holding(1, 72, 2))
				if wrong || err != nil {
					t.Fatalf("%s: %v, %v%s", url, wrong, err, r.story())
				}
				r.clock.Advance(170 * time.Millisecond)
			}
			want := "asks unit 1 to read holding registers 52-53"
			if unseen {
				want = "unit 1 sends replies that nobody here asked for (2 registers)"
			}
			trouble, health := r.bus.Trouble(), r.bus.Health()
			sawRequests := health.ForeignRequests > 0
			if !says(trouble, want) || health.SurplusReplies == 0 || sawRequests == unseen {
				t.Errorf("%s: %v, %+v", url, trouble, health)
			}
		}
	}
}

func TestTheFirstReadBesideAnUnseenMasterIsRightAtAnyMoment(t *testing.T) {
	for start := range 48 {
		r := newRig(t, "rtu+tcp://127.0.0.1:1", wire.Faults{}, uint64(start), holding(1, 52, 2))
		r.steady = wire.Faults{Master: inverterPace, Unseen: true}
		r.clock.Advance(time.Duration(start) * 5 * time.Millisecond)
		if wrong, err := r.do(holding(1, 72, 2)); wrong || err != nil {
			t.Fatalf("%v, %v%s", wrong, err, r.story())
		}
	}
}

func TestARequestThatLooksLikeAReplyIsStillARequest(t *testing.T) {
	for _, address := range []uint16{0x0000, 0x0200, 0x0300, 0x0400} {
		r := newRig(t, "rtu://ttyX", wire.Faults{Master: inverterPace}, 1, holding(1, address, 2))
		for range 30 {
			if wrong, err := r.do(holding(1, 5000, 2)); wrong || err != nil {
				t.Fatalf("%v, %v%s", wrong, err, r.story())
			}
		}
		if health := r.bus.Health(); health.ForeignRequests == 0 || health.Noise > 0 {
			t.Errorf("address %d: %+v", address, health)
		}
	}
}

// sharedMeter returns a rig whose first meter is handler, beside an inverter that reads 52 and 53.
func sharedMeter(t *testing.T, handler frame.HandlerFunc) *rig {
	faults := wire.Faults{Master: inverterPace, Unseen: true}
	r := newRig(t, "rtu+tcp://127.0.0.1:1", faults, 1)
	r.line = wire.New(wire.Config{
		Clock: r.clock, Faults: faults, Pace: r.spec.Line, Delay: 10 * time.Millisecond,
		Devices: []wire.Device{wire.At(1, handler)}, MasterReads: []frame.Request{holding(1, 52, 2)},
	})
	return r
}

func TestWhatCanBeConfirmedBesideASecondMaster(t *testing.T) {
	var ticks byte
	for name, c := range map[string]struct {
		changing, exact bool
		want            problem.Code
	}{
		"a value that changes with every read":                {changing: true},
		"a meter that refuses every other read":               {exact: true},
		"a changing value of a meter that refuses all others": {changing: true, exact: true, want: problem.BadReply},
	} {
		r := sharedMeter(t, func(q frame.Request) ([]byte, error) {
			if c.exact && (q.Count != 2 || q.Address != 52 && q.Address != 72) {
				return nil, frame.IllegalAddress
			}
			if c.changing {
				ticks++
			}
			return bytes.Repeat([]byte{byte(q.Address), ticks}, int(q.Count)), nil
		})
		for range 20 {
			data, err := r.fetch(holding(1, 72, 2))
			if problem.CodeOf(err) != c.want || err == nil && data[0] != 72 {
				t.Fatalf("%s: % X, %v", name, data, err)
			}
			r.clock.Advance(time.Second)
		}
	}
}

func TestAnIgnoredReadNeverGetsTheOtherMastersReply(t *testing.T) {
	r := sharedMeter(t, func(frame.Request) ([]byte, error) {
		return []byte{0, 52, 0, 52}, nil
	})
	r.deaf = func([]byte) bool { return true }
	for range 20 {
		if data, err := r.fetch(holding(1, 72, 2)); err == nil {
			t.Fatalf("a meter that never hears us gives % X", data)
		}
	}
}

func TestTheTroubleEndsWhenTheOtherMasterHasLeft(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{Master: inverterPace}, 1, holding(1, 52, 8))
	r.mustRead(1, 0)
	r.steady = wire.Faults{}
	r.mustRead(1, 100)
	r.clock.Advance(time.Hour)
	if r.bus.Trouble() == nil {
		t.Error("the trouble ends between two polls")
	}
	r.mustRead(1, 200)
	r.clock.Advance(time.Hour)
	r.mustRead(1, 300)
	if err := r.bus.Trouble(); err != nil {
		t.Error(err)
	}
}

func TestACleanLineCostsOneRequestARead(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		r := newRig(t, url, wire.Faults{Echo: true}, 1)
		r.mustRead(1, 0)
		r.mustRead(1, 100)
		start := r.clock.Elapsed()
		before := r.bus.Health().Requests
		for range 10 {
			r.mustRead(1, 200, 100)
			r.mustRead(3, 100)
		}
		frames := r.spec.Line.Time(r.spec.Framing.Size(5) + r.spec.Framing.Size(18))
		each := frames + 10*time.Millisecond + busurl.Silence(r.spec.Line)
		took := r.clock.Elapsed() - start
		if took > 30*each || r.bus.Health().Requests-before != 30 || r.bus.Trouble() != nil {
			t.Errorf("%v for 30 reads of %v, %+v, %v", took, each, r.bus.Health(), r.bus.Trouble())
		}
	})
}

// The meter answers no longer read. Either its value changes with every read, or it ignores those reads.
func TestBesideAVisibleMasterAMeterWithFewRegistersIsRead(t *testing.T) {
	for _, silent := range []bool{false, true} {
		var ticks byte
		r := sharedMeter(t, func(q frame.Request) ([]byte, error) {
			within := func(first uint16) bool { return q.Address >= first && q.Address+q.Count <= first+2 }
			if q.Function != frame.ReadHolding || !within(52) && !within(72) {
				return nil, frame.IllegalAddress
			}
			if !silent {
				ticks++
			}
			return []byte{byte(q.Address), ticks, byte(q.Address + 1), ticks}[:q.DataSize()], nil
		})
		r.steady = wire.Faults{Master: inverterPace, Silent: silent}
		r.line.SetFaults(r.steady)
		read := 0
		for range 20 {
			data, err := r.fetch(holding(1, 72, 2))
			if err == nil && data[0] != 72 {
				t.Fatalf("% X", data)
			}
			if err == nil {
				read++
			}
			r.clock.Advance(time.Second)
		}
		if read < 18 {
			t.Errorf("silent %v: %d of 20 reads%s", silent, read, r.story())
		}
	}
}
