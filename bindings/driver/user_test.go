package driver

import (
	"regexp"
	"strings"
	"testing"

	"meterhost/engine/modbus/sim/wire"
)

// registers returns an image of these lines.
func registers(t *testing.T, lines ...string) *image {
	im := newImage("", "")
	for _, line := range lines {
		im.parse(t, strings.Fields(line))
	}
	return im
}

func acme(t *testing.T) *image {
	return registers(t,
		"holding 0x100 E240 0001 = energy_import 1234.56",
		"input 12 3FC0 0000 = power 1500",
		"input 512 0000 3039 = water_volume 12.345",
		"holding 0x10 0000 002A",
	)
}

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
	page := readText(t, "../../docs/drivers.md")
	block := func(pattern string) string {
		return regexp.MustCompile("(?s)```" + pattern + "```").FindStringSubmatch(page)[1]
	}
	checkDriver(t, userFile(t, "acme.csv", block("csv\n(.*?)")), acme(t), "42")
	checkDriver(t, userFile(t, "acme.js", block(`js\n(driver.*?)`)), registers(t,
		"input 0x20 0E03 0028",
		"input 0x10 0041 0037 0000 0000 0000 0000",
		"input 0x100 08FD = voltage_l1 230.1",
		"input 0x102 FFFF FFFE = power -80",
		"input 0x104 0020 0000 0000 00A1 = energy_import 9007199254741.153",
	), "A7")
}

func TestMistakesInADriverNameTheirLine(t *testing.T) {
	const table = `table: {registers: [["power", 0, "s32", "W"]]}`
	identifying := func(body string) string {
		return "driver({name: 'a', " + table + ",\nidentify(io) { " + body + " }, simulate: {image: () => ({})}})"
	}
	const overlapping = `driver({name: "a", table: {registers: [
		["power", 0, "s32", "W"],
		["frequency", 1, "u16", "Hz"]]}})`
	for _, c := range []struct{ text, want string }{
		{overlapping, "d.js:3: frequency: it overlaps power"},
		{"\ndriver({name: 'a', titel: 'b', " + table + "})", `d.js:2: unknown option "titel"`},
		{"\ndriver({name: 'a'})", "d.js:2: TypeError: a driver needs a table"},
		{"driver({name: 'a', bus: 'fast', " + table + "})", `d.js:1: bus must be "tcp" or the options of a line`},
		{"driver({name: 'a', settings: {x: {help: 'x'}}, " + table + "})", "needs readSettings and configure"},
		{"driver({name: 'a', simulate: {choices: {x: []}}, " + table + "})", "the choice x has no values"},
		{identifying("io.write(1, [1])"), "may write only in"},
		{identifying("io.read(70000, 1)"), "d.js:2: the address must be"},
		{identifying("for (;;) try { io.read(1, 1) } catch {}"), "more than 2000 requests"},
		{"driver({name: 'a', " + table + "}); driver({name: 'b', " + table + "})", "driver.use"},
		{"driver({name: 'a', " + table + "}); driver.use('b')", `unknown driver "b"`},
		{"const x = 1", "defines no driver"},
		{"\n\nlet = =", "d.js:3: "},
	} {
		_, _, err := library.Load(userFile(t, "d.js", c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v", c.text, err)
		}
	}
}

func TestAnUnknownModelNamesTheNearest(t *testing.T) {
	_, _, err := library.Load("eastron-sdm603")
	if err == nil || !strings.Contains(err.Error(), `did you mean "eastron-sdm630"`) {
		t.Error(err)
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
