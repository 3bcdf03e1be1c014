package driver

import (
	"fmt"
	"strings"
	"testing"

	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

func TestATableAsASpreadsheetSavesIt(t *testing.T) {
	text := "Acme EM3\r\n\r\n" +
		"Quantity;Address;Type;Order;Scale;Unit;Function;Kind;Note\r\n" +
		"Energy_Import;100h;UINT32;cdab;0,01;kWh;Holding;;Z\xe4hler\r\n" +
		";;;;;;;;\r\n" +
		"power;3x0013;float;;1.000;W;04;;\r\n" +
		"water_volume;300513;u32;;0,001;m\xb3;;Counter;\r\n" +
		"serial;40017;u32;;;-;;;\r\n"
	checkDriver(t, userFile(t, "acme.CSV", text), acme(t), "42")
}

func TestMistakesInATableNameTheirLine(t *testing.T) {
	for row, want := range map[string]string{
		"voltage_l1,1,u16,,,V,3":      "overlaps power",
		"voltage_l1,2,u17,,,V,3":      `unknown type "u17"`,
		"voltage_l1,2,u16,,,Volt,3":   `unknown unit "Volt"`,
		"voltage_l1,2,u16,,,A,3":      `"A" cannot be converted to "V"`,
		"voltage_l1,2,u16,,,,3":       "unit is missing",
		"voltage_l1,2,u32,big,,V,3":   `unknown order "big"`,
		"voltage_l1,2,u16,,0,V,3":     "the step is 0",
		"voltage_l1,2,u16,,x,V,3":     "is not a number",
		"voltage_l1,2,u16,,1.000,V,3": "write 1000, or 1.0000",
		"voltage_l1,2,u16,,,V,":       "does not tell the function",
		"voltage_l1,2,u16,,,V,6":      "unknown function",
		"voltage_l1,40003,u16,,,V,3":  "could be a reference or a wire address",
		"voltage_l1,400003,u16,,,V,4": "the row says 4",
		"voltage_l1,0100,u16,,,V,3":   "could be hex or decimal",
		"voltage_l1,1A2B,u16,,,V,3":   "cannot read the address",
		"voltage_l1,65535,u32,,,V,3":  "cannot be read in one request",
		"voltage_1,2,u16,,,V,3":       `did you mean "voltage_l1"`,
		"power,2,u16,,,W,3":           "listed twice",
		"water_volume,2,u16,,,m³,3":   "state its kind",
		"serial,0,u32,,,,3":           "overlaps power",
	} {
		const start = "quantity,address,type,order,scale,unit,function\npower,0,s32,,,W,3\n"
		_, _, err := library.Load(userFile(t, "t.csv", start+row+"\n"))
		_, message, _ := strings.Cut(fmt.Sprint(err), "t.csv:3: ")
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(message, want) {
			t.Errorf("%s: %v", row, err)
		}
	}
}

func TestAnAbsentMarkerThatCannotApplyIsRefused(t *testing.T) {
	for _, cells := range []string{
		"u32,0xFFFF", "s32,80000000", "u64,18446744073709551615", "u16,min", "u16,-1", "u16,none", "f32,NaN", "f32,inf",
	} {
		_, _, err := library.Load(userFile(t, "t.csv", "quantity,address,unit,type,absent\npower,30001,W,"+cells+"\n"))
		if err == nil || !strings.Contains(err.Error(), "t.csv:2: ") {
			t.Errorf("%s: %v", cells, err)
		}
	}
}

func TestMistakesInAFileOfRows(t *testing.T) {
	const header = "quantity,address,type,unit"
	for text, want := range map[string]string{
		header + ",scal\n":                                `t.csv:1: unknown column "scal"`,
		header + ",type\n":                                "t.csv:1: the column type comes twice",
		header + ",wide\npower,30001,u32,W,maybe\n":       `t.csv:2: wide cannot be "maybe"`,
		header + ",rollover\npower,30001,u32,W,often\n":   `t.csv:2: the rollover "often" is not a number`,
		header + "\npower,30000,u32,W\n":                  "t.csv:2: the reference 30000 is out of range",
		header + "\nserial,30001,u32,\nserial,30003,u32,": "t.csv:3: serial is listed twice",
		"name,register\n":                                 "name the columns",
	} {
		_, _, err := library.Load(userFile(t, "t.csv", text))
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestEachWayToWriteAnAddress(t *testing.T) {
	for _, c := range []struct {
		text, function string
		want           register
	}{
		{"256", "3", register{3, 256}},
		{"0x100", "input", register{4, 256}},
		{"100h", "FC03", register{3, 256}},
		{"$100", "4.0", register{4, 256}},
		{"0009", "3", register{3, 9}},
		{"30001", "", register{4, 0}},
		{"400257", "3", register{3, 256}},
		{"4x0001", "", register{3, 0}},
		{"40000", "4", register{4, 40000}},
	} {
		function, err := parseFunction(c.function)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := parseAddress(c.text, function); got != c.want || err != nil {
			t.Errorf("%s with %q: %v, %v", c.text, c.function, got, err)
		}
	}
}

func TestTheAbsentColumn(t *testing.T) {
	table := "quantity,address,type,unit,absent\n" +
		"power,30001,s16,W,MIN\n" +
		"tariff,30002,u16,,0\n" +
		"frequency,30003,u16,Hz,0xFFFF\n" +
		"voltage_l1,30004,u16,V,0xFFFF\n"
	b := newBench(t, model(t, userFile(t, "t.csv", table)), "rtu://port")
	b.line.Add(wire.At(1, registers(t, "input 0 8000 0000 FFFF 00E6")))
	if _, values := b.mustRead(); len(values) != 1 || values["voltage_l1"] != "230" {
		t.Error(values)
	}
}

func TestTheWideColumn(t *testing.T) {
	table := "quantity,address,type,unit,function,wide\n" +
		"energy_import,7001,f32,kWh,3,yes\n" +
		"voltage_l1,7002,f32,V,3,yes\n" +
		"power,3001,u16,W,3,\n"
	im := registers(t, "holding 3001 01F3 = power 499", "want energy_import 1234.5", "want voltage_l1 230.5")
	im.alone[meter.Span{Function: 3, Start: 7001, End: 7002}] = testkit.Hex(t, "449A 5000")
	im.alone[meter.Span{Function: 3, Start: 7002, End: 7003}] = testkit.Hex(t, "4366 8000")
	checkDriver(t, userFile(t, "enron.csv", table), im, "")
}
