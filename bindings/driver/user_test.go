package driver

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

func registers(lines ...string) func(*testing.T) *image {
	return func(t *testing.T) *image {
		im := &image{limit: 125, want: map[string]string{}, words: map[frame.Function]map[int]uint16{3: {}, 4: {}}}
		for _, line := range lines {
			im.parse(t, strings.Fields(line))
		}
		return im
	}
}

var acme = registers(
	"holding 0x100 E240 0001 = energy_import 1234.56", "input 12 3FC0 0000 = power 1500",
	"input 512 0000 3039 = water_volume 12.345", "holding 0x10 0000 002A",
)

func checkDriver(t *testing.T, path string, im *image, serial string) {
	t.Helper()
	b := newBench(t, model(t, path), "rtu://port")
	b.line.Add(wire.At(1, im))
	if r, values := b.mustRead(); differences(values, im.want) != "" || r.Serial != serial {
		t.Error(differences(values, im.want), r.Serial)
	}
	b, _ = simulated(t, model(t, path), "", nil)
	if _, values := b.mustRead(); len(values) != len(im.want) {
		t.Error("simulated:", values)
	}
}

func TestTheDriversInTheDocs(t *testing.T) {
	page, err := os.ReadFile("../../docs/drivers.md")
	if err != nil {
		t.Fatal(err)
	}
	block := func(pattern string) string {
		return string(regexp.MustCompile("(?s)```" + pattern + "```").FindSubmatch(page)[1])
	}
	checkDriver(t, userFile(t, "acme.csv", block("csv\n(.*?)")), acme(t), "42")
	checkDriver(t, userFile(t, "acme.js", block(`js\n(driver.*?)`)), registers(
		"input 0x20 0E03 0028", "input 0x10 0041 0037 0000 0000 0000 0000", "input 0x100 08FD = voltage_l1 230.1",
		"input 0x102 FFFF FFFE = power -80", "input 0x104 0020 0000 0000 00A1 = energy_import 9007199254741.153",
	)(t), "A7")
}

func TestATableAsASpreadsheetSavesIt(t *testing.T) {
	text := "Acme EM3\r\n\r\nQuantity;Address;Type;Order;Scale;Unit;Function;Kind;Note\r\nEnergy_Import;100h;UINT32;cdab;0,01;kWh;Holding;;Z\xe4hler\r\n;;;;;;;;\r\n" +
		"power;3x0013;float;;1.000;W;04;;\r\nwater_volume;300513;u32;;0,001;m\xb3;;Counter;\r\nserial;40017;u32;;;-;;;\r\n"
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
		_, _, err := library.Load(userFile(t, "t.csv", "quantity,address,type,order,scale,unit,function\npower,0,s32,,,W,3\n"+row+"\n"))
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), "t.csv:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", row, err)
		}
	}
}

func TestAnAbsentMarkerThatCannotApplyIsRefused(t *testing.T) {
	for _, cells := range []string{"u32,0xFFFF", "s32,80000000", "u64,18446744073709551615", "u16,min", "u16,-1", "u16,none"} {
		if _, _, err := library.Load(userFile(t, "t.csv", "quantity,address,unit,type,absent\npower,30001,W,"+cells+"\n")); err == nil || !strings.Contains(err.Error(), "t.csv:2: ") {
			t.Errorf("%s: %v", cells, err)
		}
	}
}

func TestEveryListedTariffIsInTheTotal(t *testing.T) {
	path := userFile(t, "t.csv", "quantity,address,type,unit\nenergy_import_t1,30001,u16,kWh\nenergy_import_t2,30002,u16,kWh\nenergy_import_t4,30003,u16,kWh\n")
	checkDriver(t, path, registers("input 0 0001 = energy_import_t1 1", "input 1 0002 = energy_import_t2 2", "input 2 0004 = energy_import_t4 4", "want energy_import 7")(t), "")
}

func TestMistakesInADriverNameTheirLine(t *testing.T) {
	const table = `table: {registers: [["power", 0, "s32", "W"]]}`
	for text, want := range map[string]string{
		"driver({name: 'a', table: {registers: [\n[\"power\", 0, 's32', 'W'],\n[\"frequency\", 1, 'u16', 'Hz']]}})": "d.js:3: frequency: it overlaps power",
		"\ndriver({name: 'a', titel: 'b', " + table + "})":                                                          `d.js:2: unknown option "titel"`,
		"\ndriver({name: 'a'})": "d.js:2: TypeError: a driver needs a table",
		"driver({name: 'a', " + table + ",\nidentify(io) { io.write(1, [1]) }, simulate: {image: () => ({})}})":                        "may write only in",
		"driver({name: 'a', " + table + ",\nidentify(io) { io.read(70000, 1) }, simulate: {image: () => ({})}})":                       "d.js:2: the address must be",
		"driver({name: 'a', " + table + ",\nidentify(io) { for (;;) try { io.read(1, 1) } catch {} }, simulate: {image: () => ({})}})": "more than 2000 requests",
		"driver({name: 'a', " + table + "}); driver({name: 'b', " + table + "})":                                                       "driver.use",
		"const x = 1": "defines no driver",
		"\n\nlet = =": "d.js:3: ",
	} {
		if _, _, err := library.Load(userFile(t, "d.js", text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestEveryBuiltInSourceLoadsAsAUsersFile(t *testing.T) {
	for _, m := range allModels(t) {
		source, err := library.Source(m.Name)
		if err != nil {
			t.Fatal(err)
		}
		im := images(t, m.Name)[0]
		b := newBench(t, model(t, userFile(t, "copy.js", source)), im.url, im.options...)
		b.line.Add(wire.At(1, im))
		if _, values := b.mustRead(); differences(values, im.want) != "" {
			t.Error(m.Name, differences(values, im.want))
		}
	}
}
