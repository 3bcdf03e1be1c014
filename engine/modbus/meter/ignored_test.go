package meter_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

var fourRows = []struct{ name, unit string }{
	{"energy_import", "kWh"}, {"power", "W"}, {"voltage_l1", "V"}, {"frequency", "Hz"},
}

// sparse describes a table of fourRows from address 100 on, and a meter that ignores reads of
// the registers that it lacks.
type sparse struct {
	url string
	// apart is the distance from one row to the next.
	apart uint16
	// lacks names the row that the meter does not have, if there is one.
	lacks    string
	optional bool
}

func (s sparse) rig(t *testing.T) (*rig, values) {
	address := func(row int) uint16 { return 100 + uint16(row)*s.apart }
	var rows []string
	for i, row := range fourRows {
		const format = `[%q, %d, "u32", %q, {"optional": %t}]`
		rows = append(rows, fmt.Sprintf(format, row.name, address(i), row.unit, s.optional))
	}
	r := newRig(t, metertest.WithRows(strings.Join(rows, ",")), s.url)
	r.line.SetFaults(wire.Faults{Silent: true})
	want := values{}
	for i, row := range fourRows {
		if row.name != s.lacks {
			r.device.number(address(i), 2)
			want[row.name] = fmt.Sprint(int(address(i))<<16 | int(address(i)+1))
		}
	}
	return r, want
}

func TestARowThatTheMeterIgnoresCostsNoOther(t *testing.T) {
	var cases []sparse
	for _, url := range framings {
		for _, apart := range []uint16{2, 200} {
			for _, row := range fourRows {
				cases = append(cases, sparse{url, apart, row.name, false}, sparse{url, apart, row.name, true})
			}
		}
	}
	for _, c := range cases {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			r, want := c.rig(t)
			poll := func() {
				got := r.expect(want)
				if !c.optional {
					expectError(t, got.Errors[c.lacks], problem.Timeout, "answers other reads, but ignores")
					delete(got.Errors, c.lacks)
				}
				if len(got.Errors) > 0 {
					t.Fatal(got)
				}
			}
			poll()
			learning := r.bus.Health().Timeouts
			for range 39 {
				poll()
			}
			if later := r.bus.Health().Timeouts - learning; later > 7 {
				t.Errorf("%d time-outs in 39 polls", later)
			}
		})
	}
}

func TestAGatewayThatReportsTheSilenceIsNoDifferent(t *testing.T) {
	r, want := sparse{url: networkBus, apart: 2, lacks: "energy_import"}.rig(t)
	r.device.lacking = frame.GatewayTarget
	if got := r.expect(want); len(got.Errors) != 1 {
		t.Error(got)
	}
}

func TestAMeterThatIgnoresARowComesBackAfterAnOutage(t *testing.T) {
	for _, url := range framings {
		r, want := sparse{url: url, apart: 200, lacks: "energy_import"}.rig(t)
		r.poll()
		r.device.station.Dead = true
		for range 30 {
			if got := r.poll(); got.err == nil {
				t.Fatal("a dead meter gives", got)
			}
		}
		r.device.station.Dead = false
		r.expect(want)
	}
}

func TestARegisterThatAppearsIsReadWithinAQuarterOfAnHour(t *testing.T) {
	r, want := sparse{url: serialBus, apart: 2, lacks: "power"}.rig(t)
	r.poll()
	r.put(102, "0000 0007")
	want["power"] = "7"
	r.clock.Advance(14 * time.Minute)
	r.expect(want)
}

func TestAnOptionalRegisterThatWasSilentOnlyAtFirstIsSoonRead(t *testing.T) {
	r, want := sparse{url: serialBus, apart: 2, lacks: "power", optional: true}.rig(t)
	r.poll()
	r.put(102, "0000 0007")
	want["power"] = "7"
	r.expect(want)
}

func TestAMeterThatAnswersOnlyItsRowsNamesTheCure(t *testing.T) {
	onlyPairs := func(request frame.Request) error {
		if request.Count != 2 {
			return frame.IllegalAddress
		}
		return nil
	}
	r, _ := sparse{url: serialBus, apart: 200, lacks: "energy_import"}.rig(t)
	r.device.intercept = onlyPairs
	if got := r.poll(); got.err == nil || !strings.Contains(got.err.Error(), "lateLimit=10s") {
		t.Error(got)
	}
	r, want := sparse{url: serialBus + "?lateLimit=10s", apart: 200, lacks: "energy_import"}.rig(t)
	r.device.intercept = onlyPairs
	for range 20 {
		r.expect(want)
	}
}

func TestARegisterThatWasGivenIsNeverTakenForMissing(t *testing.T) {
	for _, optional := range []bool{false, true} {
		r, want := sparse{url: networkBus, apart: 200, optional: optional}.rig(t)
		r.poll()
		delete(r.device.words, 300)
		for range 3 {
			if got := r.poll(); got.err != nil || len(got.values) != 3 || got.Errors["power"] == nil {
				t.Fatal(got)
			}
		}
		r.device.number(300, 1)
		r.expect(want)
	}
}

// muteGateway passes a gateway's exception 11 over in silence.
type muteGateway struct{ transport.Link }

func (m muteGateway) Read(p []byte, wait time.Duration) (int, error) {
	n, err := m.Link.Read(p, wait)
	isException := n == 9 && p[7] > 0x80
	if isException && p[8] == byte(frame.GatewayTarget) {
		return m.Read(p, wait)
	}
	return n, err
}

func TestAnOutageCostsTheNeighbourNothingAndEndsAtOnce(t *testing.T) {
	for _, url := range framings {
		for _, silent := range []bool{false, true} {
			t.Run(fmt.Sprint(url, " ", silent), func(t *testing.T) { testOutageBesideNeighbour(t, url, silent) })
		}
	}
}

func testOutageBesideNeighbour(t *testing.T, url string, silent bool) {
	const polls = 200
	r, want := sparse{url: url, apart: 200}.rig(t)
	r.line.SetFaults(wire.Faults{Silent: silent})
	r.addDevice(2).words = r.device.words
	r.bus = client.New(r.clock, func(ctx context.Context, s transport.Spec) (transport.Link, error) {
		link, err := r.line.Dial(ctx, s)
		return muteGateway{link}, err
	})
	meters := []*meter.Meter{r.meter, {Model: r.meter.Model, Unit: 2, Clock: r.clock}}
	stops := []client.Stop{{Spec: &r.spec, Unit: 1}, {Spec: &r.spec, Unit: 2}}
	for poll := range polls {
		dead := poll >= 2 && poll < 190
		r.device.station.Dead = dead
		r.bus.Round(t.Context(), stops, func(i int, c *client.Conn) error {
			result, err := meters[i].Read(t.Context(), c, nil)
			if err == nil && len(result.Values) != len(want) {
				t.Errorf("poll %d: %v", poll, result.Errors)
			}
			return err
		}, func(i int, err error) {
			if (err != nil) != (i == 0 && dead) {
				t.Fatalf("poll %d, unit %d: %v", poll, i+1, err)
			}
		})
		r.clock.Advance(time.Minute)
	}
	if requests := r.bus.UnitHealth(2).Requests; requests > polls*4+2 {
		t.Errorf("%d requests to the neighbour", requests)
	}
}
