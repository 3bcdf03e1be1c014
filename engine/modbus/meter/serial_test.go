package meter_test

import (
	"context"
	"fmt"
	"io"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
)

func numberedRig(t *testing.T, url string) *rig {
	r := newRig(t, metertest.WithTable(`{
		"registers": [["energy_import", 0, "u32", "kWh"], ["power", 200, "u32", "W"]],
		"serial": [400, "u32"]
	}`), url)
	r.install(11, 5000)
	return r
}

// install puts in a meter whose power tells its serial number, so that a mixed-up reading shows.
func (r *rig) install(serial, energy uint16) {
	r.device.set(0, 0, energy)
	r.device.set(200, 1, serial) // unlike the reply with the serial number
	r.device.set(400, 0, serial)
}

func (r *rig) expectMeter(serial, energy uint16) {
	r.t.Helper()
	got := r.expect(values{"energy_import": fmt.Sprint(energy), "power": fmt.Sprint(1<<16 + int(serial))})
	if got.Serial != fmt.Sprint(serial) {
		r.t.Fatalf("%v is under the serial number %s, want %d", got, got.Serial, serial)
	}
}

func TestASteadyPollReadsTheSerialNumberEveryQuarterOfAnHour(t *testing.T) {
	r := numberedRig(t, networkBus)
	r.expectMeter(11, 5000)
	r.device.takeRequests()
	for minute := range uint16(13) {
		r.install(11, 5001+minute)
		r.expectMeter(11, 5001+minute)
		r.expectRequests("0+2 200+2")
	}
	r.clock.Advance(time.Minute)
	r.install(22, 5014)
	r.expectMeter(22, 5014)
}

func TestAfterAnOutageTheSerialNumberIsReadAgain(t *testing.T) {
	r := numberedRig(t, serialBus)
	r.expectMeter(11, 5000)
	r.device.station.Dead = true
	if got := r.poll(); got.err == nil {
		t.Error("a dead meter gives", got)
	}
	r.device.station.Dead = false
	r.install(22, 5000)
	r.expectMeter(22, 5000)
}

func TestAfterAQuietRedialTheSerialNumberIsReadAgain(t *testing.T) {
	for _, url := range []string{networkBus, "rtu+tcp://127.0.0.1:1"} {
		r := numberedRig(t, url)
		r.line.SetFaults(wire.Faults{Idle: 30 * time.Second})
		for serial := uint16(11); serial < 15; serial++ {
			r.install(serial, 5000)
			r.expectMeter(serial, 5000)
		}
		if retries := r.bus.Health().Retries; retries > 0 {
			t.Errorf("%d retries, so the redial was not quiet", retries)
		}
	}
}

func TestARedialAtAnyMomentOfAReadingMixesNoTwoMeters(t *testing.T) {
	for _, readBefore := range []bool{false, true} {
		for moment := 1; moment <= 2; moment++ {
			r := numberedRig(t, networkBus)
			if readBefore {
				r.expectMeter(11, 5000)
				r.clock.Advance(15 * time.Minute)
			}
			// The connection breaks at the next request, and the next one leads to another meter.
			sent := 0
			r.beforeSending(func([]byte) error {
				sent++
				if sent != moment+1 {
					return nil
				}
				r.install(22, 5001)
				return io.ErrClosedPipe
			})
			r.expectMeter(22, 5001)
		}
	}
}

// beforeSending has each frame fail to be sent if the hook fails.
func (r *rig) beforeSending(hook func(frame []byte) error) {
	r.bus = client.New(r.clock, func(ctx context.Context, s transport.Spec) (transport.Link, error) {
		link, err := r.line.Dial(ctx, s)
		return hookedLink{link, hook}, err
	})
}

type hookedLink struct {
	transport.Link
	before func([]byte) error
}

func (l hookedLink) Write(p []byte) error {
	if err := l.before(p); err != nil {
		return err
	}
	return l.Link.Write(p)
}

func TestAnExchangeBetweenTwoPollsShowsInTheCounter(t *testing.T) {
	for _, energy := range []uint16{3, 60000} {
		r := numberedRig(t, serialBus)
		r.expectMeter(11, 5000)
		r.install(22, energy)
		r.expectMeter(22, energy)
	}
}

func TestAMeterThatRefusesItsSerialNumberIsReadWithout(t *testing.T) {
	for _, silent := range []bool{false, true} {
		r := numberedRig(t, networkBus)
		r.line.SetFaults(wire.Faults{Silent: silent})
		delete(r.device.words, 400)
		if got := r.expect(values{"energy_import": "5000"}, "energy_import"); got.Serial != "" {
			t.Error(got.Serial)
		}
	}
}
