package driver

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

var framings = []string{"rtu://port", "ascii+tcp://127.0.0.1:1", "tcp://127.0.0.1"}

// sparse is a meter that has only some holding registers, each of which holds its address.
type sparse struct {
	has map[uint16]bool
	// pairs makes it take only reads of two registers.
	pairs bool
	// lacking is what a read of any other register gets.
	lacking error
	dead    bool
}

func (s *sparse) Station() wire.Station { return wire.Station{Unit: 1, Dead: s.dead} }

func (s *sparse) Serve(r frame.Request) ([]byte, error) {
	var words []uint16
	for address := r.Address; address < r.Address+r.Count; address++ {
		if !s.has[address] || r.Function != frame.ReadHolding || s.pairs && r.Count != 2 {
			return nil, s.lacking
		}
		words = append(words, address)
	}
	return frame.PackWords(words), nil
}

var fourRows = []string{"energy_import", "power", "voltage_l1", "frequency"}

// fourRowBench has a table of four rows some registers apart, of which the meter lacks one.
func fourRowBench(t *testing.T, url string, apart, lacks int, extras string) (*bench, *sparse, map[string]string) {
	device := &sparse{has: map[uint16]bool{}, lacking: frame.IllegalAddress}
	rows, want := "", map[string]string{}
	for i, name := range fourRows {
		address := 100 + i*apart
		rows += fmt.Sprintf("[%q, %d, 'u32', %q, {%s}],", name, address, []string{"kWh", "W", "V", "Hz"}[i], extras)
		if i != lacks {
			device.has[uint16(address)] = true
			device.has[uint16(address+1)] = true
			want[name] = fmt.Sprint(address<<16 | (address + 1))
		}
	}
	b := newBench(t, model(t, userFile(t, "four.js", "driver({name: 'four', table: {registers: ["+rows+"]}})")), url)
	b.line.SetFaults(wire.Faults{Silent: true})
	b.line.Add(device)
	return b, device, want
}

// poll reads the meter as a poll does, and then lets a minute pass.
func (b *bench) poll() (r protocol.Result, values map[string]string, err error) {
	b.bus.Round(b.t.Context(), []client.Stop{{Spec: &b.spec, Unit: 1}}, func(_ int, c *client.Conn) (err error) {
		r, err = b.meter.Read(b.t.Context(), c, nil)
		return err
	}, func(_ int, failure error) { err = failure })
	values = map[string]string{}
	for _, v := range r.Values {
		values[v.Quantity.Name] = v.Number.String()
	}
	b.clock.Advance(time.Minute)
	return r, values, err
}

func TestARowThatTheMeterIgnoresCostsNoOther(t *testing.T) {
	for _, url := range framings {
		for _, apart := range []int{2, 200} {
			for lacks, name := range fourRows {
				for _, extras := range []string{"", "optional: true"} {
					b, _, want := fourRowBench(t, url, apart, lacks, extras)
					var learning int64
					for poll := range 40 {
						r, values, err := b.poll()
						explained := r.Errors[name] != nil && strings.Contains(r.Errors[name].Error(), "answers other reads, but ignores")
						if err != nil || !maps.Equal(values, want) || explained != (extras == "") || len(r.Errors) > 1 {
							t.Fatalf("%s, %d apart, without %s {%s}, poll %d: %v, %v, %v", url, apart, name, extras, poll, values, r.Errors, err)
						}
						if poll == 0 {
							learning = b.bus.Health().Timeouts
						}
					}
					if later := b.bus.Health().Timeouts - learning; later > 7 {
						t.Errorf("%s, %d apart, without %s {%s}: %d time-outs in 39 polls", url, apart, name, extras, later)
					}
				}
			}
		}
	}
}

func TestAGatewayThatReportsTheSilenceIsNoDifferent(t *testing.T) {
	b, device, want := fourRowBench(t, "tcp://127.0.0.1", 2, 0, "")
	device.lacking = frame.GatewayTarget
	if r, values, err := b.poll(); err != nil || !maps.Equal(values, want) || len(r.Errors) != 1 {
		t.Error(values, r.Errors, err)
	}
}

func TestAMeterThatIgnoresARowComesBackAfterAnOutage(t *testing.T) {
	for _, url := range framings {
		b, device, want := fourRowBench(t, url, 200, 0, "")
		_, _, _ = b.poll()
		device.dead = true
		for range 30 {
			if _, values, err := b.poll(); err == nil {
				t.Fatal("a dead meter gives", values)
			}
		}
		device.dead = false
		if _, values, err := b.poll(); err != nil || !maps.Equal(values, want) {
			t.Error(url, values, err)
		}
	}
}

func TestARegisterThatAppearsIsReadWithinAQuarterOfAnHour(t *testing.T) {
	b, device, _ := fourRowBench(t, "rtu://port", 2, 1, "")
	_, _, _ = b.poll()
	device.has[102] = true
	device.has[103] = true
	b.clock.Advance(14 * time.Minute)
	if r, values, err := b.poll(); err != nil || len(values) != 4 {
		t.Error(values, r.Errors, err)
	}
}

func TestAMeterThatAnswersOnlyItsRowsNamesTheCure(t *testing.T) {
	b, device, want := fourRowBench(t, "rtu://port", 200, 0, "")
	device.pairs = true
	if _, _, err := b.poll(); err == nil || !strings.Contains(err.Error(), "lateLimit=10s") {
		t.Error(err)
	}
	b, device, _ = fourRowBench(t, "rtu://port?lateLimit=10s", 200, 0, "")
	device.pairs = true
	for range 20 {
		if r, values, err := b.poll(); err != nil || !maps.Equal(values, want) {
			t.Fatal(values, r.Errors, err)
		}
	}
}

func TestADeadMeterIsNotSearchedInEveryPoll(t *testing.T) {
	for _, name := range []string{"eastron-sdm630", "sunspec-meter", "finder-7e", "dzg-dvh4013"} {
		b := newBench(t, model(t, name), "rtu://port")
		for range 60 {
			if _, _, err := b.poll(); problem.CodeOf(err) != problem.Timeout || !strings.Contains(err.Error(), "no reply") {
				t.Fatal(name, err)
			}
		}
		if requests := b.bus.Health().Requests; requests > 90 {
			t.Errorf("%s: %d requests in 60 polls", name, requests)
		}
	}
}

// A meter that refuses a register and one that ignores it must give the same values.
func TestEveryImageReadsTheSameIfRefusalsAreSilent(t *testing.T) {
	for _, im := range allImages(t) {
		if im.failure != "" {
			continue
		}
		b := im.bench(t)
		b.line.SetFaults(wire.Faults{Silent: true})
		// One that lacks many registers takes a second poll to find them all.
		for poll := range 3 {
			r, values, err := b.poll()
			want := maps.Clone(im.want)
			maps.DeleteFunc(want, func(name, _ string) bool { return poll == 0 && r.Errors[name] != nil })
			if err != nil || differences(values, want) != "" {
				t.Errorf("%s (%s), poll %d: %v, %s", im.model, im.name, poll, err, differences(values, want))
			}
		}
	}
}

func TestLostFramesAreNotTakenForMissingRegisters(t *testing.T) {
	im := imageOf(t, "finder-7e", "one phase 80 A")
	b := im.bench(t)
	b.line.SetFaults(wire.Faults{Lost: 0.2})
	for range 500 {
		r, values, err := b.poll()
		for name, want := range im.want {
			if got, present := values[name]; err == nil && got != want && (present || r.Errors[name] == nil) {
				t.Fatalf("%s is %q", name, got)
			}
		}
	}
	b.line.SetFaults(wire.Faults{})
	b.clock.Advance(15 * time.Minute)
	if _, values, err := b.poll(); err != nil || differences(values, im.want) != "" {
		t.Error(err, differences(values, im.want))
	}
}

func TestARegisterThatWasGivenIsNeverTakenForMissing(t *testing.T) {
	for _, extras := range []string{"", "optional: true"} {
		b, device, want := fourRowBench(t, "tcp://127.0.0.1", 200, -1, extras)
		_, _, _ = b.poll()
		device.has[300] = false
		for range 3 {
			if r, values, err := b.poll(); err != nil || len(values) != 3 || r.Errors["power"] == nil {
				t.Fatal(values, r.Errors, err)
			}
		}
		device.has[300] = true
		if r, values, err := b.poll(); err != nil || !maps.Equal(values, want) {
			t.Error(values, r.Errors, err)
		}
	}
}

func TestAnOptionalRegisterThatWasSilentOnlyAtFirstIsSoonRead(t *testing.T) {
	b, device, _ := fourRowBench(t, "rtu://port", 2, 1, "optional: true")
	_, _, _ = b.poll()
	device.has[102] = true
	device.has[103] = true
	if r, values, err := b.poll(); err != nil || len(values) != 4 {
		t.Error(values, r.Errors, err)
	}
}

// mute passes a gateway's exception 11 over in silence.
type mute struct{ transport.Link }

func (m mute) Read(p []byte, wait time.Duration) (int, error) {
	n, err := m.Link.Read(p, wait)
	if n == 9 && p[7] > 0x80 && p[8] == byte(frame.GatewayTarget) {
		return m.Read(p, wait)
	}
	return n, err
}

func TestAnOutageCostsTheNeighbourNothingAndEndsAtOnce(t *testing.T) {
	for _, url := range framings {
		for _, silent := range []bool{false, true} {
			b, device, want := fourRowBench(t, url, 200, -1, "")
			b.line.SetFaults(wire.Faults{Silent: silent})
			neighbour := *device
			b.line.Add(wire.At(2, &neighbour))
			b.bus = client.New(b.clock, func(ctx context.Context, s transport.Spec) (transport.Link, error) {
				link, err := b.line.Dial(ctx, s)
				return mute{link}, err
			})
			meters := []*meter.Meter{b.meter, {Model: b.meter.Model, Unit: 2, Clock: b.clock}}
			for poll := range 200 {
				device.dead = poll >= 2 && poll < 190
				b.bus.Round(t.Context(), []client.Stop{{Spec: &b.spec, Unit: 1}, {Spec: &b.spec, Unit: 2}}, func(i int, c *client.Conn) error {
					r, err := meters[i].Read(t.Context(), c, nil)
					if err == nil && len(r.Values) != len(want) {
						t.Errorf("%s, poll %d: %v", url, poll, r.Errors)
					}
					return err
				}, func(i int, err error) {
					if (err != nil) != (i == 0 && device.dead) {
						t.Fatalf("%s, poll %d, unit %d: %v", url, poll, i+1, err)
					}
				})
				b.clock.Advance(time.Minute)
			}
			if requests := b.bus.UnitHealth(2).Requests; requests > 200*4+2 {
				t.Errorf("%s: %d requests to the neighbour", url, requests)
			}
		}
	}
}
