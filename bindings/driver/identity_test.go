package driver

import (
	"context"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
)

const numberedTable = `quantity,address,type,unit,function
energy_import,0,u32,kWh,3
power,200,u32,W,3
serial,400,u32,,3
`

// numbered is a meter whose power is its serial number, so that a mixed-up reading shows.
type numbered struct {
	serial, energy uint16
	requests       int
}

func (n *numbered) Serve(r frame.Request) ([]byte, error) {
	n.requests++
	words := make([]uint16, r.Count)
	words[len(words)-1] = n.serial
	switch r.Address {
	case 0:
		words[len(words)-1] = n.energy
	case 200:
		words[0] = 1 // unlike the reply with the serial number
	}
	return frame.PackWords(words), nil
}

func numberedBench(t *testing.T, url string) (*bench, *numbered) {
	b := newBench(t, model(t, userFile(t, "numbered.csv", numberedTable)), url)
	device := &numbered{serial: 11, energy: 5000}
	b.line.Add(wire.At(1, device))
	return b, device
}

func (b *bench) expectOneMeter(serial uint16) {
	b.t.Helper()
	r, values := b.mustRead()
	if r.Serial != fmt.Sprint(serial) || values["power"] != fmt.Sprint(1<<16+int(serial)) {
		b.t.Fatalf("%v under the serial number %s, want %d", values, r.Serial, serial)
	}
}

func TestAfterAQuietRedialTheSerialNumberIsReadAgain(t *testing.T) {
	for _, url := range []string{"tcp://127.0.0.1", "rtu+tcp://127.0.0.1:1"} {
		b, device := numberedBench(t, url)
		b.line.SetFaults(wire.Faults{Idle: 30 * time.Second})
		for serial := uint16(11); serial < 15; serial++ {
			device.serial = serial
			b.expectOneMeter(serial)
			b.clock.Advance(time.Minute)
		}
		if retries := b.bus.Health().Retries; retries > 0 {
			t.Errorf("%d retries, so the redial was not quiet", retries)
		}
	}
}

func TestARedialAtAnyMomentOfAReadingMixesNoTwoMeters(t *testing.T) {
	for _, readBefore := range []bool{false, true} {
		for moment := 1; moment <= 2; moment++ {
			b, device := numberedBench(t, "tcp://127.0.0.1")
			if readBefore {
				b.mustRead()
				b.clock.Advance(15 * time.Minute)
			}
			// The connection breaks at the next request, and the next one leads to another meter.
			writes := 0
			b.bus = client.New(b.clock, watching(b.line.Dial, func() error {
				writes++
				if writes != moment+1 {
					return nil
				}
				device.serial = 22
				device.energy++
				return io.ErrClosedPipe
			}))
			r, values := b.mustRead()
			if r.Serial != "22" || values["energy_import"] != "5001" || values["power"] != fmt.Sprint(1<<16+22) {
				t.Errorf("after %d requests: %v under %s", moment, values, r.Serial)
			}
		}
	}
}

// watching has each write fail if before does.
func watching(dial transport.Dialer, before func() error) transport.Dialer {
	return func(ctx context.Context, s transport.Spec) (transport.Link, error) {
		link, err := dial(ctx, s)
		return watchedLink{link, before}, err
	}
}

type watchedLink struct {
	transport.Link
	before func() error
}

func (l watchedLink) Write(p []byte) error {
	if err := l.before(); err != nil {
		return err
	}
	return l.Link.Write(p)
}

func TestAnExchangeBetweenTwoPollsShowsInTheCounter(t *testing.T) {
	for _, energy := range []uint16{3, 60000} {
		b, device := numberedBench(t, "rtu://port")
		b.expectOneMeter(11)
		b.clock.Advance(5 * time.Minute)
		device.serial = 22
		device.energy = energy
		b.expectOneMeter(22)
	}
}

func TestASteadyPollReadsNoSerialNumber(t *testing.T) {
	b, device := numberedBench(t, "tcp://127.0.0.1")
	b.expectOneMeter(11)
	device.requests = 0
	for range 10 {
		b.clock.Advance(time.Minute)
		device.energy++
		b.expectOneMeter(11)
	}
	if device.requests != 20 {
		t.Errorf("%d requests in 10 polls", device.requests)
	}
}

func TestAnInverterOnTheLineChangesNoValue(t *testing.T) {
	for _, c := range [][2]string{{"eastron-sdm630", ""}, {"finder-7e", "three phases, set 0"}, {"carlo-gavazzi-em340", ""}, {"legrand-emdx3", "CT 1"}} {
		for _, options := range []string{"", "?singleReads=true"} {
			im := imageOf(t, c[0], c[1])
			im.url = "rtu+tcp://127.0.0.1:1" + options
			b := newBench(t, model(t, im.model), im.url, im.options...)
			b.line = wire.New(wire.Config{Clock: b.clock, Pace: b.spec.Line, Delay: 20 * time.Millisecond, Devices: []wire.Device{wire.At(1, im)}})
			b.bus = client.New(b.clock, b.line.Dial)
			b.line.SetFaults(wire.Faults{Master: 237 * time.Millisecond, Unseen: true})
			whole := 0
			for range 18 {
				_, values, _ := b.poll()
				for name, value := range values {
					if value != im.want[name] {
						t.Fatalf("%s%s: %s is %s, want %s", c[0], options, name, value, im.want[name])
					}
				}
				if len(values) == len(im.want) {
					whole++
				}
			}
			if whole < 16 || b.bus.Trouble() == nil {
				t.Errorf("%s%s: %d of 18 readings are whole, %v", c[0], options, whole, b.bus.Trouble())
			}
		}
	}
}

// enron has floats in registers of four bytes from 7001 on, and a 16-bit register at 3001.
var enron = frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
	registers := map[uint16]string{3001: "\x01\xF3", 7001: "\x44\x9A\x50\x00", 7002: "\x43\x66\x80\x00", 7003: "\x42\x48\x00\x00"}
	var data []byte
	for address := r.Address; address < r.Address+r.Count; address++ {
		if registers[address] == "" || r.Function != frame.ReadHolding {
			return nil, frame.IllegalAddress
		}
		data = append(data, registers[address]...)
	}
	return data, nil
})

func TestRegistersOfFourBytes(t *testing.T) {
	const apart = `["energy_import", 7001, "f32", "kWh"], ["power", 3001, "u16", "W"]`
	const adjacent = `["energy_import", 7001, "f32", "kWh", {wide: true}], ["voltage_l1", 7002, "f32", "V", {wide: true}], ["power", 3001, "u16", "W"]`
	driver := func(rows string) string {
		return userFile(t, "enron.js", "driver({name: 'enron', table: {registers: ["+rows+"]}})")
	}
	for _, url := range framings {
		b := newBench(t, model(t, driver(apart)), url)
		b.line.Add(wire.At(1, enron))
		if r, _, _ := b.read(); !strings.Contains(fmt.Sprint(r.Errors), "registerBytes=4") {
			t.Error(r.Errors)
		}
		b = newBench(t, model(t, driver(apart)), url+"?registerBytes=4")
		b.line.Add(wire.At(1, enron))
		if _, values := b.mustRead(); !maps.Equal(values, map[string]string{"energy_import": "1234.5", "power": "499"}) {
			t.Error(values)
		}
		b = newBench(t, model(t, driver(adjacent)), url)
		b.line.Add(wire.At(1, enron))
		if _, values := b.mustRead(); !maps.Equal(values, map[string]string{"energy_import": "1234.5", "voltage_l1": "230.5", "power": "499"}) {
			t.Error(values)
		}
	}
	table := "quantity,address,type,unit,function,wide\nenergy_import,7001,f32,kWh,3,yes\nvoltage_l1,7002,f32,V,3,yes\npower,3001,u16,W,3,\n"
	b := newBench(t, model(t, userFile(t, "enron.csv", table)), "rtu://port")
	b.line.Add(wire.At(1, enron))
	if _, values := b.mustRead(); values["voltage_l1"] != "230.5" || values["power"] != "499" {
		t.Error("from a CSV table:", values)
	}
	b, device := simulated(t, model(t, driver(adjacent)), "", nil)
	compiled, _ := device.Table()
	if plan := compiled.Requests([]string{"voltage_l1"}, nil, b.spec, client.Estimate(b.spec, 0, 0)); plan[0].End-plan[0].Start != 1 {
		t.Error("the plan is shown as", plan)
	}
	if _, values := b.mustRead(); number(values["voltage_l1"]) < 225 || number(values["voltage_l1"]) > 235 || number(values["energy_import"]) <= 0 {
		t.Error("simulated:", values)
	}
}
