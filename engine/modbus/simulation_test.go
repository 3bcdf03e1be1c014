package modbus

import (
	"bytes"
	"testing"
	"time"

	"meterhost/engine/protocol"
)

func (r *rig) energyOf(m protocol.Meter) (serial string, kWh float64) {
	r.t.Helper()
	result, err := m.Read(r.ctx, []string{"energy_import"})
	if err != nil {
		r.t.Fatal(err)
	}
	return result.Serial, result.Values[0].Number.Float64()
}

func TestASimulatedMeterDependsOnItsNameAlone(t *testing.T) {
	serialOf := func(name string) string {
		r := newRig(t)
		d := r.declare("sim://", 1, "finder-7e")
		d.Name = name
		serial, _ := r.energyOf(r.attach(d))
		return serial
	}
	first := serialOf("a")
	if serialOf("a") != first || serialOf("b") == first {
		t.Error(first, serialOf("a"), serialOf("b"))
	}
}

func TestASimulatedMeterFollowsItsCues(t *testing.T) {
	r := newSimulatedRig(t)
	m := r.attach(r.declare("rtu://port", 4, "finder-7e"))
	simulated := m.(protocol.Simulated)
	serial, before := r.energyOf(m)
	if FarEnd(simulated).Station().Unit != 4 {
		t.Error(FarEnd(simulated).Station())
	}

	simulated.SetGlitch(true)
	if _, kWh := r.energyOf(m); kWh != 0 || before == 0 {
		t.Error(before, kWh)
	}
	simulated.SetGlitch(false)
	if _, kWh := r.energyOf(m); kWh < before {
		t.Error(before, kWh)
	}

	if err := simulated.Exchange(r.ctx); err != nil {
		t.Fatal(err)
	}
	if next, kWh := r.energyOf(m); next == serial || kWh >= before {
		t.Error(next, kWh)
	}

	simulated.SetDead(true)
	if _, err := m.Read(r.ctx, nil); err == nil {
		t.Error("a dead meter answers")
	}
}

func TestASimulatedLoadStaysBelowTheMostThatIsDeclared(t *testing.T) {
	r := newSimulatedRig(t)
	d := r.declare("rtu://port", 1, "finder-7e")
	d.MaxPower = 30
	m := r.attach(d)
	_, before := r.energyOf(m)
	r.clock.Advance(100 * time.Hour)
	if _, after := r.energyOf(m); after <= before || after-before > 3 {
		t.Error(before, after)
	}
}

func TestTwoDeclarationsOfAUnitReachOneSimulatedMeter(t *testing.T) {
	r := newSimulatedRig(t)
	d := r.declare("rtu://port", 1, "finder-7e")
	first, _ := r.energyOf(r.attach(d))
	d.Name = "again"
	if second, _ := r.energyOf(r.attach(d)); second != first {
		t.Error(first, second)
	}
}

func TestWithNoModelASimulatedMeterHoldsZeros(t *testing.T) {
	r := newSimulatedRig(t)
	d := r.declare("rtu://port?gap=5s&connectDelay=5s", 1, "")
	data, err := r.raw(d, protocol.RawRequest{Function: 4, Count: 2})
	if err != nil || !bytes.Equal(data, make([]byte, 4)) {
		t.Error(data, err)
	}
	if waited := r.clock.Elapsed(); waited >= 5*time.Second {
		t.Errorf("a simulated line has kept its pauses, for %v", waited)
	}
}

func TestTheCostOfAReadingIsThatOfTheRealLine(t *testing.T) {
	// At 9600 8N1, a request of 8 bytes and a reply of 7 take 15.6 ms. The meter takes 20 ms.
	const exchange = 15625*time.Microsecond + 20*time.Millisecond
	for _, c := range []struct {
		bus   string
		needs protocol.Needs
		want  time.Duration
	}{
		{"rtu://port", protocol.Needs{}, exchange + 3646*time.Microsecond}, // 3.5 characters of silence
		{"rtu://port", protocol.Needs{Gap: time.Second}, exchange + time.Second},
		{"rtu://port?gap=1s", protocol.Needs{UnitGap: 3 * time.Second}, exchange + 3*time.Second},
		{"tcp://127.0.0.1", protocol.Needs{}, 5 * time.Millisecond},
	} {
		r := newSimulatedRig(t)
		d := r.declare(c.bus, 1, r.acme())
		m := r.attach(d).(protocol.Simulated)
		r.busOf(d).SetNeeds(c.needs)
		if cost := m.Cost(nil); cost.Requests != 1 || (cost.Time-c.want).Abs() > 10*time.Microsecond {
			t.Error(c, cost)
		}
	}
}
