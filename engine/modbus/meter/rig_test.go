package meter_test

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

const (
	serialBus  = "rtu://port"
	networkBus = "tcp://127.0.0.1"
)

var framings = []string{serialBus, "ascii+tcp://127.0.0.1:1", networkBus}

// values are a reading's numbers as text, by quantity.
type values = map[string]string

// device is a meter that has only the holding registers that it is given.
type device struct {
	station wire.Station
	words   map[uint16]uint16
	// lacking is what a read of any other register gets.
	lacking error
	// intercept sees each request first, and may fail it.
	intercept func(frame.Request) error
	requests  []string
}

func (d *device) Station() wire.Station { return d.station }

func (d *device) Serve(r frame.Request) ([]byte, error) {
	d.requests = append(d.requests, fmt.Sprintf("%d+%d", r.Address, r.Count))
	if d.intercept != nil {
		if err := d.intercept(r); err != nil {
			return nil, err
		}
	}
	if !r.Function.Reads() {
		d.set(r.Address, frame.Words(r.Data)...)
		return nil, nil
	}
	var words []uint16
	for i := range r.Count {
		word, has := d.words[r.Address+i]
		if !has || r.Function != frame.ReadHolding {
			return nil, d.lacking
		}
		words = append(words, word)
	}
	return frame.PackWords(words), nil
}

func (d *device) set(address uint16, words ...uint16) {
	for i, word := range words {
		d.words[address+uint16(i)] = word
	}
}

// number gives the device some registers, each of which holds its address.
func (d *device) number(first, count uint16) {
	for address := first; address < first+count; address++ {
		d.words[address] = address
	}
}

// takeRequests returns "address+count" of each request since the last call.
func (d *device) takeRequests() string {
	requests := strings.Join(d.requests, " ")
	d.requests = nil
	return requests
}

// rig is one meter at unit 1 of a line in memory.
type rig struct {
	t      *testing.T
	clock  *clock.Virtual
	line   *wire.Line
	bus    *client.Bus
	spec   busurl.Spec
	meter  *meter.Meter
	device *device
}

// newBareRig has nothing on its line yet.
func newBareRig(t *testing.T, model *meter.Model, url string) *rig {
	t.Helper()
	spec, err := busurl.Parse(url)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, spec: spec, clock: clock.NewVirtual(time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC))}
	r.line = wire.New(wire.Config{Clock: r.clock})
	r.bus = client.New(r.clock, r.line.Dial)
	r.meter = &meter.Meter{Model: model, Unit: 1, Clock: r.clock}
	return r
}

func newRig(t *testing.T, model *meter.Model, url string) *rig {
	t.Helper()
	r := newBareRig(t, model, url)
	r.device = r.addDevice(1)
	return r
}

func (r *rig) addDevice(unit uint8) *device {
	d := &device{station: wire.Station{Unit: unit}, words: map[uint16]uint16{}, lacking: frame.IllegalAddress}
	r.line.Add(d)
	return d
}

// pace gives frames their real time, and has the device think before it replies.
func (r *rig) pace(delay time.Duration) {
	r.line = wire.New(wire.Config{Clock: r.clock, Pace: r.spec.Line, Delay: delay, Devices: []wire.Device{r.device}})
	r.bus = client.New(r.clock, r.line.Dial)
}

// put gives the device registers, written as bytes in hex.
func (r *rig) put(address uint16, hex string) {
	r.device.set(address, frame.Words(testkit.Hex(r.t, hex))...)
}

// holding runs a method of the meter with its bus held.
func holding[T any](r *rig, method func(context.Context, *client.Conn) (T, error)) (result T, err error) {
	err = r.bus.Hold(r.t.Context(), r.spec, func(c *client.Conn) error {
		result, err = method(r.t.Context(), c)
		return err
	})
	return result, err
}

// reading is what came of one.
type reading struct {
	protocol.Result
	values values
	err    error
}

func (r reading) String() string { return fmt.Sprint(r.values, r.Errors, r.err) }

// poll reads the meter as a poll does, and then lets a minute pass.
func (r *rig) poll(patterns ...string) reading {
	got := reading{values: values{}}
	read := func(_ int, c *client.Conn) (err error) {
		got.Result, err = r.meter.Read(r.t.Context(), c, patterns)
		return err
	}
	r.bus.Round(r.t.Context(), []client.Stop{{Spec: &r.spec, Unit: 1}}, read, func(_ int, err error) { got.err = err })
	for _, v := range got.Values {
		got.values[v.Quantity.Name] = v.Number.String()
	}
	r.clock.Advance(time.Minute)
	return got
}

// expect polls, and wants exactly these values.
func (r *rig) expect(want values, patterns ...string) reading {
	r.t.Helper()
	got := r.poll(patterns...)
	if got.err != nil || !maps.Equal(got.values, want) {
		r.t.Fatalf("got %v, want %v", got, want)
	}
	return got
}

func (r *rig) expectRequests(want string) {
	r.t.Helper()
	if got := r.device.takeRequests(); got != want {
		r.t.Errorf("the requests were %q, want %q", got, want)
	}
}

// expectSteadyRequests polls twice, and checks the requests of the second time.
func (r *rig) expectSteadyRequests(want string, patterns ...string) {
	r.t.Helper()
	r.poll(patterns...)
	r.device.takeRequests()
	r.poll(patterns...)
	r.expectRequests(want)
}

func expectError(t *testing.T, err error, code problem.Code, text string) {
	t.Helper()
	if err == nil || problem.CodeOf(err) != code || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v (%s), want %q (%s)", err, problem.CodeOf(err), text, code)
	}
}
