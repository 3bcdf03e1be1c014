package meter_test

import (
	"bytes"
	"testing"

	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

func TestRowsDecodeTheirRegisters(t *testing.T) {
	const absent, invalid = "absent", "invalid"
	for _, c := range []struct{ row, registers, want string }{
		{`"power", 0, "s32", "0.1 W"`, "FFFF FFF1", "-1.5"},
		{`"power", 0, "f32", "kW", {"order": "CDAB"}`, "0000 3FC0", "1500"},
		{`"power", 0, "s16", "W", {"signBit": true}`, "8005", "-5"},
		{`"power", 0, "u16", "W", {"signAt": 1}`, "0007 0000", "7"},
		{`"power", 0, "u16", "W", {"signAt": 1}`, "0007 0001", "-7"},
		{`"power", 0, "u16", "W", {"signAt": 1}`, "0007 0002", invalid},
		{`"power", 1, "s16", "W", {"scaleAt": 0}`, "FFFE 04D2", "12.34"},
		{`"power", 1, "s16", "W", {"scaleAt": 0}`, "8000 04D2", absent},
		{`"power", 1, "s16", "W", {"scaleAt": 0}`, "000B 04D2", invalid},
		{`"power", 0, "u16", "W", {"offset": -100}`, "0028", "-60"},
		{`"power", 0, "s16", "W", {"absent": ["min"]}`, "8000", absent},
		{`"power", 0, "s16", "W", {"absent": ["max"]}`, "7FFF", absent},
		{`"power", 0, "s16", "W", {"absent": [65535]}`, "FFFF", absent},
		{`"power", 0, "s16", "W", {"absent": [-2]}`, "FFFE", absent},
		{`"power", 0, "s32", "W", {"absent": ["0x7FFF????"]}`, "7FFF 1234", absent},
		{`"power", 0, "s32", "W", {"absent": ["0x7FFF????"]}`, "0000 7FFF", "32767"},
		{`"power", 0, "f32", "W", {"absent": [-1]}`, "BF80 0000", absent},
		{`"power", 0, "f64", "W", {"absent": [-1]}`, "BFF0 0000 0000 0000", absent},
		{`"power_factor", 0, "u16", "%"`, "0060", "0.96"},
		{`"power_factor", 0, "s16", "0.1", {"fold": true}`, "000C", "0.8"},
		{`"power_factor", 0, "s16", "0.1", {"fold": true}`, "FFF4", "-0.8"},
		{`"tariff", 0, "u16", {"values": {"0": 1, "4": 2}}`, "0004", "2"},
		{`"tariff", 0, "u16", {"values": {"0": 1, "4": 2}}`, "0003", invalid},
		{`"energy_import", 0, "pair", "Wh", {"base": 1000000}`, "0000 0002 0000 0005", "2000.005"},
		{`"flow", 0, "u16", "kW", {"kind": "gauge", "unit": "W"}`, "0002", "2000"},
	} {
		t.Run(c.row+" "+c.registers, func(t *testing.T) {
			r := newRig(t, metertest.WithRows("["+c.row+"]"), serialBus)
			r.put(0, c.registers)
			got := r.poll()
			switch c.want {
			case absent:
				expectError(t, got.err, problem.BadValue, "none of the wanted quantities")
			case invalid:
				expectError(t, got.err, problem.BadValue, "hold no valid value")
			default:
				if len(got.Values) != 1 || got.Values[0].Number.String() != c.want {
					t.Errorf("got %v, want %s", got, c.want)
				}
			}
		})
	}
}

func TestATablesMarkersApplyToTheRowsThatTheyFit(t *testing.T) {
	r := newRig(t, metertest.WithTable(`{"absent": ["min", "0xFFFFFFFF"], "registers": [
		["power", 0, "s16", "W"],
		["frequency", 1, "u16", "Hz"],
		["energy_import", 2, "u32", "kWh"],
		["power_l1", 4, "s16", "W", {"absent": []}]
	]}`), serialBus)
	r.put(0, "8000 FFFF FFFF FFFF 8000")
	r.expect(values{"frequency": "65535", "power_l1": "-32768"})
}

func TestBitFieldsShareARegister(t *testing.T) {
	r := newRig(t, metertest.WithRows(`
		["tariff", 0, "u16", {"mask": 15}],
		["phase_sequence", 0, "u16", {"mask": 240}]`), serialBus)
	r.put(0, "FF12")
	r.expect(values{"tariff": "2", "phase_sequence": "1"})
}

func TestAnInvalidValueFailsAlone(t *testing.T) {
	r := newRig(t, metertest.WithRows(`["power", 0, "u16", "W", {"signAt": 1}], ["tariff", 2, "u16"]`), serialBus)
	r.put(0, "0005 0007 0001")
	got := r.expect(values{"tariff": "1"})
	expectError(t, got.Errors["power"], problem.BadValue, "the registers at 0 (00 05)")
}

func TestRowsEncodeAsAMeterWould(t *testing.T) {
	for _, c := range []struct {
		row           string
		value         float64
		before, after string
	}{
		{`"power", 0, "s32", "0.1 W"`, -1.5, "0000 0000", "FFFF FFF1"},
		{`"power", 0, "f32", "kW"`, 1500, "0000 0000", "3FC0 0000"},
		{`"power", 0, "u16", "W"`, -7, "0000", "0007"},
		{`"power", 0, "u16", "W", {"signAt": 1}`, -7, "0000 0000", "0007 0001"},
		{`"power", 1, "s16", "W", {"scaleAt": 0}`, 12.34, "FFFE 0000", "FFFE 04D2"},
		{`"power", 0, "u16", "W", {"offset": -100}`, -60, "0000", "0028"},
		{`"energy_import", 0, "u16", "0.1 kWh"`, 0.3, "0000", "0003"},
		{`"energy_import", 0, "u16", "0.1 kWh"`, 0.39, "0000", "0003"},
		{`"energy_import", 0, "u16", "kWh", {"rollover": 1000}`, 2005, "0000", "0005"},
		{`"tariff", 0, "u16", {"values": {"3": 1, "4": 2}}`, 2, "0000", "0004"},
		{`"tariff", 0, "u16", {"values": {"3": 1, "4": 2}}`, 9, "0000", "0003"},
	} {
		data := testkit.Hex(t, c.before)
		tableOf(t, metertest.WithRows("["+c.row+"]")).Fields[0].Encode(data, 0, c.value)
		if !bytes.Equal(data, testkit.Hex(t, c.after)) {
			t.Errorf("%s: %v is % X, want %s", c.row, c.value, data, c.after)
		}
	}
}

func TestSerialNumbersInEachForm(t *testing.T) {
	for _, c := range []struct{ form, registers, text string }{
		{`"u32"`, "00BC 614E", "12345678"},
		{`"u16"`, "3D3F", "15679"},
		{`"hex", {"words": 3}`, "0000 1234 5678", "000012345678"},
		{`"hex", {"words": 1}`, "5678", "5678"},
		{`"text", {"words": 2}`, "3536 3738", "5678"},
	} {
		model := metertest.WithTable(`{"registers": [["power", 100, "u16", "W"]], "serial": [0, ` + c.form + `]}`)
		want := testkit.Hex(t, c.registers)
		data := make([]byte, len(want))
		tableOf(t, model).Serial.EncodeSerial(data, 0, 12345678)
		if !bytes.Equal(data, want) {
			t.Errorf("%s is encoded as % X", c.form, data)
		}
		for registers, text := range map[string]string{c.registers: c.text, "0000 0000 0000": ""} {
			r := newRig(t, model, serialBus)
			r.put(100, "0001")
			r.put(0, registers)
			if got := r.expect(values{"power": "1"}); got.Serial != text {
				t.Errorf("%s: %s is read as %q", c.form, registers, got.Serial)
			}
		}
	}
}
