package meter_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

func TestSteadyPlans(t *testing.T) {
	const rows = `"registers": [["power", 1, "u16", "W"], ["tariff", 2, "u16"], ["frequency", 5, "u16", "Hz"]]`
	const signed = `"registers": [["power", 1, "u16", "W", {"with": 4}]]`
	const inBlock = `"registers": [["power", 1, "u16", "W", {"block": [0, 4]}], ["tariff", 4, "u16"]]`
	for _, c := range []struct{ name, table, options, patterns, want string }{
		{"no gap is crossed", rows, "", "", "1+2 5+1"},
		{"unless it is readable", rows + `, "readable": [[0, 9]]`, "", "", "1+5"},
		{"only what is wanted", rows, "", "tariff", "2+1"},
		{"the table's longest read", rows + `, "maxRead": 1`, "", "", "1+1 2+1 5+1"},
		{"the bus's longest read", rows + `, "readable": [[0, 9]]`, "?maxRead=3", "", "1+2 5+1"},
		{"single reads", rows, "?singleReads=true", "", "1+1 2+1 5+1"},
		{"alignment", rows + `, "align": 2`, "", "", "0+6"},
		{"a register that must come too", signed, "?singleReads=true", "", "1+4"},
		{"a block is read whole and alone", inBlock, "", "", "4+1 0+4"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, metertest.WithTable("{"+c.table+"}"), networkBus+c.options)
			r.device.number(0, 10)
			r.expectSteadyRequests(c.want, strings.Fields(c.patterns)...)
		})
	}
}

func TestThePlanFollowsTheReplyDelay(t *testing.T) {
	model := metertest.WithTable(`{
		"registers": [["power", 0, "s32", "W"], ["energy_import", 40, "u32", "Wh"]],
		"readable": [[0, 60]]
	}`)
	plans := map[time.Duration]string{5 * time.Millisecond: "0+2 40+2", 200 * time.Millisecond: "0+42"}
	for delay, want := range plans {
		r := newRig(t, model, serialBus)
		r.device.number(0, 60)
		r.pace(delay)
		r.expectSteadyRequests(want)
	}
}

// gaugesRig has a table of so many gauges, g0 and on, in every second register from 0. The
// gaps are readable, and each register holds its address.
func gaugesRig(t *testing.T, count int, extras string) (*rig, values) {
	var rows []string
	want := values{}
	for i := range count {
		rows = append(rows, fmt.Sprintf(`["g%d", %d, "u16", {"kind": "gauge" %s}]`, i, 2*i, extras))
		want[fmt.Sprint("g", i)] = fmt.Sprint(2 * i)
	}
	table := `{"readable": [[0, 200]], "registers": [` + strings.Join(rows, ",") + `]}`
	r := newRig(t, metertest.WithTable(table), networkBus)
	r.device.number(0, 200)
	return r, want
}

func TestARefusedGapIsLearnedForADay(t *testing.T) {
	r, want := gaugesRig(t, 6, "")
	delete(r.device.words, 5)
	r.expect(want)
	r.device.number(5, 1)
	r.expectSteadyRequests("0+5 6+5")
	r.clock.Advance(24 * time.Hour)
	r.expectSteadyRequests("0+11")
}

func TestALowerLimitIsLearned(t *testing.T) {
	for _, silent := range []bool{false, true} {
		r, want := gaugesRig(t, 6, "")
		r.line.SetFaults(wire.Faults{MaxRead: 6, Silent: silent})
		r.expect(want)
		r.expectSteadyRequests("0+5 6+5")
	}
}

func TestOneRefusedValueCostsNoOther(t *testing.T) {
	r, want := gaugesRig(t, 6, "")
	delete(r.device.words, 4)
	delete(want, "g2")
	expectError(t, r.expect(want).Errors["g2"], problem.Exception, "illegal data address")

	r.device.number(4, 1)
	want["g2"] = "4"
	r.expect(want)
	r.expectSteadyRequests("0+11")
}

func TestARefusedOptionalRowIsNotAskedForAgain(t *testing.T) {
	r, want := gaugesRig(t, 3, `, "optional": true`)
	delete(r.device.words, 2)
	delete(want, "g1")
	if got := r.expect(want); len(got.Errors) > 0 {
		t.Error(got)
	}
	r.expectSteadyRequests("0+1 4+1")
}

func TestAMeterThatRefusesEverythingIsSoonGivenUp(t *testing.T) {
	r, want := gaugesRig(t, 60, "")
	r.expect(want)
	r.device.takeRequests()
	r.device.intercept = func(frame.Request) error { return frame.DeviceFailure }
	got := r.poll()
	if problem.CodeOf(got.err) != problem.Exception || len(r.device.requests) > 150 {
		t.Errorf("%v after %d requests", got, len(r.device.requests))
	}
	r.device.intercept = nil
	r.expectSteadyRequests("0+119")
}

// enron has floats in registers of four bytes from 7001 on, and a 16-bit register at 3001.
var enron = frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
	registers := map[uint16]string{
		3001: "\x01\xF3",
		7001: "\x44\x9A\x50\x00",
		7002: "\x43\x66\x80\x00",
		7003: "\x42\x48\x00\x00",
	}
	var data []byte
	for address := r.Address; address < r.Address+r.Count; address++ {
		if registers[address] == "" || r.Function != frame.ReadHolding {
			return nil, frame.IllegalAddress
		}
		data = append(data, registers[address]...)
	}
	return data, nil
})

func enronRig(t *testing.T, rows, url string) *rig {
	r := newBareRig(t, metertest.WithRows(rows), url)
	r.line.Add(wire.At(1, enron))
	return r
}

func TestABusOptionForRegistersOfFourBytes(t *testing.T) {
	const rows = `["energy_import", 7001, "f32", "kWh"], ["power", 3001, "u16", "W"]`
	for _, url := range framings {
		if got := enronRig(t, rows, url).poll(); !strings.Contains(fmt.Sprint(got.Errors), "registerBytes=4") {
			t.Error("the cure is not named:", got)
		}
		enronRig(t, rows, url+"?registerBytes=4").expect(values{"energy_import": "1234.5", "power": "499"})
	}
	r := enronRig(t, `["power", 7001, "f32", "W", {"signAt": 7003}]`, serialBus+"?registerBytes=4")
	expectError(t, r.poll().err, problem.Invalid, "power needs the registers beside its own")
}

func TestRowsWithRegistersOfFourBytes(t *testing.T) {
	const rows = `
		["energy_import", 7001, "f32", "kWh", {"wide": true}],
		["voltage_l1", 7002, "f32", "V", {"wide": true}],
		["power", 3001, "u16", "W"]`
	for _, url := range framings {
		r := enronRig(t, rows, url)
		r.expect(values{"energy_import": "1234.5", "voltage_l1": "230.5", "power": "499"})
		shown := tableOf(t, r.meter.Model).Requests([]string{"voltage_l1"}, nil, r.spec, client.Estimate(r.spec, 0, 0))
		if want := []meter.Span{{Function: frame.ReadHolding, Start: 7002, End: 7003}}; !slices.Equal(shown, want) {
			t.Error("the plan is shown as", shown)
		}
	}
}
