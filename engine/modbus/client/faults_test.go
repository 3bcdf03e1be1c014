package client

import (
	"context"
	"errors"
	"testing"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

func TestAPassingFaultCostsARetryNotTheReading(t *testing.T) {
	for name, fault := range map[string]wire.Faults{
		"late":       {Late: 1, LateBy: 2400 * time.Millisecond},
		"lost":       {Lost: 1},
		"corrupt":    {Corrupt: 1},
		"cut":        {Cut: 1},
		"busy":       {Busy: 1},
		"offline":    {Offline: 1},
		"noise":      {Noise: 1},
		"split":      {Split: 1},
		"surplus":    {Surplus: 1},
		"miscount":   {Miscount: 1},
		"bad length": {BadLength: 1},
		"hang-up":    {Hangup: 1},
		"echo":       {Echo: true},
	} {
		t.Run(name, func(t *testing.T) {
			eachKind(t, func(t *testing.T, url string) {
				for seed := range uint64(20) {
					r := newRig(t, url, wire.Faults{}, seed)
					r.mustRead(2, 0)
					r.once = &fault
					r.mustRead(2, 100, 200, 300, 100)
				}
			})
		})
	}
}

func TestALastingFaultIsNamed(t *testing.T) {
	for _, c := range []struct {
		url   string
		fault wire.Faults
		code  problem.Code
		says  string
		cure  string
	}{
		{
			"rtu://ttyX", wire.Faults{Lost: 1}, problem.Timeout,
			"no reply from unit 1 on ttyX at 9600 8N1: check address, baud rate and A/B wiring", "",
		},
		{
			"rtu://ttyX", wire.Faults{Miscount: 1}, problem.BadReply,
			"registers in answer to read holding registers 0-7", "",
		},
		{"rtu://ttyX", wire.Faults{Busy: 1}, problem.Exception, "exception 6 (server device busy)", ""},
		{"rtu://ttyX", wire.Faults{Corrupt: 1}, problem.Checksum, "fails its checksum", ""},
		{"rtu://ttyX", wire.Faults{Cut: 1}, problem.BadReply, "cut short", ""},
		{"tcp://127.0.0.1", wire.Faults{BadLength: 1}, problem.BadReply, "MBAP length", ""},
		{"tcp://127.0.0.1", wire.Faults{Offline: 1}, problem.Offline, "unit 1 is offline", ""},
		{
			"tcp://127.0.0.1", wire.Faults{ZeroTransaction: true}, problem.BadReply,
			"anyTransaction=true", "anyTransaction=true",
		},
		{"tcp://127.0.0.1", wire.Faults{AnswerAs: 255}, problem.BadReply, "anyUnit=true", "anyUnit=true"},
		{"rtu://ttyX", wire.Faults{AnswerAs: 9}, problem.BadReply, "anyUnit=true", "anyUnit=true"},
		{"tcp://127.0.0.1", wire.Faults{Deaf: 5 * time.Second}, problem.Timeout, "no reply", "connectDelay=5s"},
	} {
		r := newRig(t, c.url, c.fault, 2)
		if err := r.read(1, 0); problem.CodeOf(err) != c.code || !says(err, c.says) {
			t.Errorf("%+v: %s %v", c.fault, problem.CodeOf(err), err)
		}
		if c.cure != "" {
			newRig(t, c.url+"?"+c.cure, c.fault, 1).mustRead(1, 0, 100)
		}
	}
}

func TestPausesBindEveryRequest(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		needs := wire.Faults{Gap: 50 * time.Millisecond, UnitGap: 400 * time.Millisecond}
		hasty := newRig(t, url, needs, 1)
		hasty.mustRead(1, 0, 100, 200)
		r := newRig(t, url+"?gap=50ms&unitGap=400ms", needs, 1)
		needs.Miscount = 1
		r.once = &needs
		r.mustRead(1, 0, 100)
		r.mustRead(3, 0)
		if hasty.bus.Health().Timeouts == 0 || r.bus.Health().Timeouts > 0 {
			t.Errorf("without the options %+v, with them %+v", hasty.bus.Health(), r.bus.Health())
		}
	})
}

func TestRTUKeepsTheSilentInterval(t *testing.T) {
	r := newRig(t, "rtu://ttyX?retries=0", wire.Faults{Gap: 3645 * time.Microsecond}, 1) // 3.5 × 10 bits at 9600 baud
	r.mustRead(1, 0, 100, 200)
}

func TestAReplyLateByAnyDelayGoesToNoOtherRequest(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		for _, by := range []time.Duration{4 * time.Second, time.Minute, time.Hour} {
			r := newRig(t, url, wire.Faults{Retag: true}, 1)
			r.mustRead(1, 0)
			r.once = &wire.Faults{Late: 1, LateBy: 2 * by, Retag: true}
			for address := uint16(1); r.read(1, address) != nil; address++ {
				if r.clock.Elapsed() > 3*by {
					t.Fatalf("no recovery from a reply %v late", by)
				}
			}
			r.mustRead(1, 100, 200, 300)
			_ = r.hold(func(_ context.Context, c *Conn) error {
				if owed := c.unit(1).outstanding.pending; len(owed) > 0 {
					t.Errorf("%d replies are still owed", len(owed))
				}
				return nil
			})
		}
	})
}

func TestASlowUnitIsNotBlamedOnTheNext(t *testing.T) {
	r := newRig(t, "rtu://ttyX?retries=0", wire.Faults{}, 1)
	r.once = &wire.Faults{Late: 1, LateBy: 3 * time.Second}
	if err := r.read(1, 0); err == nil {
		t.Fatal("the reply was not late")
	}
	for r.bus.UnitHealth(1).LateReplies == 0 {
		r.mustRead(3, r.calls)
	}
	if h := r.bus.UnitHealth(3); h.Timeouts+h.LateReplies+h.BadReplies+h.Noise > 0 || h.ReplyTime > 0.02 {
		t.Errorf("the healthy unit has %+v", h)
	}
}

func TestTheEchoOfAWriteIsNoSuccess(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		r := newRig(t, url, wire.Faults{Echo: true, Lost: 1}, 1)
		if err := r.write(1); problem.CodeOf(err) != problem.Unconfirmed {
			t.Errorf("with no reply: %v", err)
		}
		r = newRig(t, url, wire.Faults{Echo: true}, 1)
		if err := r.write(1); err != nil || r.meters[0].writes != 1 {
			t.Errorf("with a reply: %v after %d writes", err, r.meters[0].writes)
		}
	})
}

func TestAWriteIsRepeatedOnlyIfItWasNotActedOn(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		for want, fault := range map[problem.Code]wire.Faults{problem.Unconfirmed: {Lost: 1}, "": {Busy: 1}} {
			r := newRig(t, url, wire.Faults{}, 1)
			r.mustRead(1, 0)
			r.once = &fault
			if err := r.write(1); problem.CodeOf(err) != want || r.meters[0].writes != 1 {
				t.Errorf("%+v: %v after %d writes", fault, err, r.meters[0].writes)
			}
		}
	})
}

func TestBroadcastReachesEveryUnit(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{}, 1)
	err := r.write(0)
	reachedAll := r.meters[0].writes == 1 && r.meters[2].writes == 1
	if err != nil || !reachedAll || r.clock.Elapsed() < 200*time.Millisecond {
		t.Errorf("%v after %v", err, r.clock.Elapsed())
	}
}

func TestADroppedIdleConnectionCostsNothing(t *testing.T) {
	for _, url := range []string{"tcp://127.0.0.1", "rtu+tcp://127.0.0.1:1"} {
		r := newRig(t, url+"?retries=0", wire.Faults{Idle: time.Minute}, 1)
		r.mustRead(1, 0)
		r.clock.Advance(time.Hour)
		r.mustRead(1, 0)
		r.clock.Advance(time.Hour)
		if err := r.write(1); err != nil || r.bus.Health().Connects != 3 {
			t.Errorf("%v, %+v", err, r.bus.Health())
		}
	}
}

func TestARefusalIsStillKnownAfterALongSilence(t *testing.T) {
	eachKind(t, func(t *testing.T, url string) {
		r := newRig(t, url, wire.Faults{Lost: 1}, 1)
		for range 50 {
			_ = r.read(2, 60000)
		}
		r.steady = wire.Faults{}
		if err := r.read(2, 60000); !errors.Is(err, frame.IllegalAddress) {
			t.Error(err)
		}
	})
}

func TestADeviceThatIgnoresMostResyncReadsRecovers(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{}, 1)
	r.deaf = func(request []byte) bool {
		function, count := request[1], request[5]
		return function != 3 || count%2 == 1
	}
	q := frame.Request{Unit: 1, Function: frame.ReadHolding, Count: 2}
	r.steady.Lost = 1
	_, _ = r.do(q)
	r.steady.Lost = 0
	if wrong, err := r.do(q); wrong || err != nil {
		t.Error(wrong, err)
	}
}

func TestOtherLineSettingsReopenThePort(t *testing.T) {
	r := newRig(t, "rtu://ttyX", wire.Faults{}, 1)
	r.mustRead(1, 0)
	r.spec.Line.Parity = "even"
	r.mustRead(1, 100)
	if r.bus.Health().Connects != 2 {
		t.Errorf("%+v", r.bus.Health())
	}
}

func TestLateLimitEndsTheDoubt(t *testing.T) {
	r := newRig(t, "rtu://ttyX?lateLimit=10s&retries=0", wire.Faults{}, 1)
	r.once = &wire.Faults{Lost: 1}
	_ = r.read(1, 0)
	r.clock.Advance(11 * time.Second)
	r.mustRead(1, 100)
	if r.bus.Health().Requests != 2 {
		t.Errorf("%+v", r.bus.Health())
	}
}
