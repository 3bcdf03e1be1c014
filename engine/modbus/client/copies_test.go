package client

import (
	"testing"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
)

// stuckBehind is a gateway that repeats one reply and stays behind, until a new connection.
func stuckBehind(t *testing.T, url string) *rig {
	r := newRig(t, url, wire.Faults{Behind: 1e-9}, 1)
	r.mustRead(1, 0)
	r.once = &wire.Faults{Behind: 1}
	r.mustRead(1, 100)
	return r
}

func TestAGatewayThatFallsOneReplyBehindIsBroughtBack(t *testing.T) {
	for _, next := range []uint8{1, 3} {
		r := stuckBehind(t, "tcp://127.0.0.1")
		r.mustRead(next, 200, 300)
		before := r.bus.Health()
		r.mustRead(1, 0, 100, 200, 300)
		after := r.bus.Health()
		if before.Connects != 2 || after.Requests-before.Requests > 5 || after.Timeouts != before.Timeouts {
			t.Errorf("first %+v, then %+v", before, after)
		}
	}
}

func TestAGatewayThatStaysBehindIsNamed(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{Behind: 1, Retag: true}, 1) // which a new connection does not cure
	named := false
	for address := range uint16(30) {
		_ = r.read(uint8(1+address%3), address) // which fails the test on another request's data
		named = named || says(r.bus.Trouble(), "replies to earlier ones")
	}
	r.steady = wire.Faults{}
	r.mustRead(1, 0, 100)
	if !named || r.bus.Trouble() != nil {
		t.Errorf("named: %v, and afterwards %v", named, r.bus.Trouble())
	}
}

func TestACopyDoesNotKeepASingleReadOnePollBehind(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{Behind: 1e-9}, 1)
	for poll := range 10 {
		if poll == 4 {
			r.once = &wire.Faults{Behind: 1}
		}
		r.mustRead(1, 0)
		r.clock.Advance(15 * time.Minute)
	}
}

func TestRegistersThatStandStillCostNextToNothing(t *testing.T) {
	for name, c := range map[string]struct {
		// step is after how many polls the register moves.
		step int
		most int64
	}{"never moving": {1000, 121}, "moving slowly": {2, 125}} {
		r := newRig(t, "tcp://127.0.0.1", wire.Faults{}, 1)
		poll := 0
		r.line.Add(wire.At(9, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
			return append(make([]byte, q.DataSize()-1), byte(poll/c.step)), nil
		})))
		for ; poll < 120; poll++ {
			if _, err := r.fetch(holding(9, 0, 2)); err != nil {
				t.Fatal(err)
			}
			r.clock.Advance(time.Minute)
		}
		if requests := r.bus.Health().Requests; requests > c.most {
			t.Errorf("%s: %d requests in 120 polls", name, requests)
		}
	}
}

func TestAModbusTCPDeviceThatAnswersOnlyItsOwnReadsMayGiveThemTheSameReply(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{Silent: true}, 1)
	r.line.Add(wire.At(9, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
		if q.Function != frame.ReadHolding || q.Count != 60 {
			return nil, frame.IllegalAddress
		}
		return make([]byte, 120), nil
	})))
	for _, address := range []uint16{0, 0, 0, 100, 0, 100, 0, 100} {
		if _, err := r.fetch(holding(9, address, 60)); err != nil {
			t.Fatal(err)
		}
	}
	if health := r.bus.Health(); health.Requests > 14 || health.Timeouts > 2 {
		t.Errorf("%+v", health)
	}
}

func TestAGatewayThatIsBehindFromTheStartGivesNoWrongValue(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{Behind: 1, Retag: true}, 1)
	r.mustRead(1, 0)
	for range 3 { // each is another process
		r.bus = New(r.clock, r.line.Dial)
		r.mustRead(1, 100, 200)
	}
}

func TestACopyThatPassesForAStillCounterGetsNoOtherName(t *testing.T) {
	r := newRig(t, "tcp://127.0.0.1", wire.Faults{Behind: 1e-9}, 1)
	var energy byte
	r.line.Add(wire.At(9, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
		return []byte{byte(q.Address), energy, 0, 0}[:q.DataSize()], nil
	})))
	for poll := range 40 {
		if poll < 5 || poll > 10 {
			energy++
		}
		if poll == 9 {
			r.once = &wire.Faults{Behind: 1}
		}
		address := uint16(1)
		if poll%15 == 14 {
			address = 2
		}
		if data, err := r.fetch(holding(9, address, 2)); err != nil || uint16(data[0]) != address {
			t.Fatalf("poll %d: % X, %v", poll, data, err)
		}
		r.clock.Advance(time.Second)
	}
}
