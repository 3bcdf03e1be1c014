package session

import (
	"context"
	"testing"

	"meterhost/engine/protocol"
	"meterhost/engine/protocol/protocoltest"
)

const allowWrites = `begin {"site": "mill", "allowWrites": true, "source": "test.js"}`

func TestAProtocolNeedsNoSettingsOrRegisters(t *testing.T) {
	r := newRig(t)
	r.must(allowWrites, toyAt("m", "toy://a", 1))
	for _, call := range []string{`settings "m"`, `configure {"meter": "m"}`, `command {"meter": "m"}`} {
		r.refuses(call, "m has no settings or commands on toy://a")
	}
	r.refuses(`raw {"meter": "m", "function": 3, "count": 1}`, "m has no registers on toy://a: use read()")
}

// carelessMeter is configurable, and writes without asking whether it may.
type carelessMeter struct {
	*protocoltest.Meter
	sent *int
}

func (carelessMeter) Settings(context.Context) (map[string]any, error) {
	return map[string]any{"colour": "red"}, nil
}

func (m carelessMeter) Command(
	_ context.Context, _ protocol.Procedure, guard protocol.WriteGuard,
) (protocol.Outcome, error) {
	write := protocol.Write{Bus: "toy://a", Frame: protocol.Frame{Hex: "E5", Meaning: "a write"}}
	return protocol.Outcome{}, guard.Audit(write, func() error {
		*m.sent++
		return nil
	})
}

// Configure moves the meter to the bus that its values name.
func (m carelessMeter) Configure(
	_ context.Context, p protocol.Procedure, guard protocol.WriteGuard,
) (outcome protocol.Outcome, _ error) {
	there, err := new(protocoltest.Toy).ParseURL(p.Values["bus"].(string))
	if err != nil {
		return outcome, err
	}
	err = guard.Visit(there, func(bus protocol.Bus, url protocol.URL) error {
		outcome.Moved = bus.(*protocoltest.Bus) != m.Bus
		outcome.Bus = url.Shortest()
		return nil
	})
	return outcome, err
}

func withCarelessMeter(t *testing.T) (r rig, sent *int) {
	r = newRig(t)
	sent = new(int)
	r.toy.WrapMeter = func(m *protocoltest.Meter) (protocol.Meter, error) { return carelessMeter{m, sent}, nil }
	r.must(toyAt("m", "toy://a", 1))
	return r, sent
}

func TestNoWriteIsSentUnlessItIsAllowedAndAudited(t *testing.T) {
	const reset = `command {"meter": "m", "command": "reset"}`
	r, sent := withCarelessMeter(t)
	r.gives(`settings "m"`, `{"colour":"red"}`)
	r.refuses(reset, "writing to meters is switched off")
	r.must(allowWrites, reset)
	if *sent != 1 {
		t.Errorf("%d writes were sent", *sent)
	}
	r.gives(`audit {}`, `[{"time":"2026-04-01T00:00:00Z","source":"test.js","purpose":"reset","site":"mill",`+
		`"meter":"m","bus":"toy://a","hex":"E5","meaning":"a write","result":"ok"}]`)
}

func TestAMeterCanBeFollowedToAnotherBus(t *testing.T) {
	r, _ := withCarelessMeter(t)
	r.must(toyAt("neighbour", "toy://b?baud=300", 2))
	r.gives(`configure {"meter": "m", "values": {"bus": "toy://b"}}`, `"bus":"toy://b?baud=300","unit":0,"moved":true`)
}

func TestRawAccessToModbusGoesThroughTheGuard(t *testing.T) {
	const write = `raw {"meter": "m", "function": 6, "address": 4115, "count": 1, "data": "AAE="}`
	r := newRig(t)
	r.must(`meter {"name": "m", "bus": "sim://", "model": "herholdt-m3pro"}`, `meter {"name": "stored"}`)
	r.gives(`raw {"meter": "m", "function": 3, "address": 4115, "count": 1}`, `"AAE="`) // its address, 00 01
	r.refuses(`raw {"meter": "stored"}`, "stored has no bus")
	r.refuses(`raw {"meter": "nobody"}`, "unknown meter")
	r.refuses(write, "switched off")
	r.must(allowWrites, write)
	r.gives(`audit {}`, `"purpose":"raw write","site":"mill","meter":"m","bus":"sim://",`+
		`"hex":"00 00 00 00 00 06 01 06 10 13 00 01"`)
}
