package meter_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/store/problem"
)

func tableOf(t *testing.T, m *meter.Model) *meter.Table {
	t.Helper()
	table, err := m.Table(t.Context(), meter.Facts("{}"))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func TestMistakesInARow(t *testing.T) {
	for _, c := range []struct{ row, want string }{
		{`["voltage_l1", 2]`, "the row has 2 items"},
		{`["voltage_l1", 2, "u16", "V", {}, 1]`, "the row has 6 items"},
		{`["voltage_l1", 70000, "u16"]`, "the address must be"},
		{`["voltage_l1", 1, "u16", "V"]`, "it overlaps power, which takes registers 0 to 1"},
		{`["power", 2, "u16", "W"]`, "it is listed twice"},
		{`["voltage_l1", 2, "u17", "V"]`, `unknown type "u17"`},
		{`["voltage_l1", 2, "u16", "V", {"order": "big"}]`, `unknown order "big"`},
		{`["voltage_l1", 2, "u16", "V", {"function": 6}]`, "the function is 6"},
		{`["voltage_l1", 2, "u16", "Volt"]`, `unknown unit "Volt"`},
		{`["voltage_l1", 2, "u16", "A"]`, `"A" cannot be converted to "V"`},
		{`["voltage_l1", 2, "u16"]`, "the register's unit is missing"},
		{`["voltage_l1", 2, "u16", "0 V"]`, "the step is 0"},
		{`["voltage_l1", 2, "u16", "1e31 V"]`, "the step is 1e31"},
		{`["voltage_l1", 2, "u16", "V", {"kind": "counter"}]`, `the vocabulary has it as a gauge in "V"`},
		{`["voltage_l1", 2, "u16", "V", {"unit": "kV"}]`, `the vocabulary has it as a gauge in "V"`},
		{`["voltage_l1", 2, "text", {"words": 2}]`, "a quantity cannot be text"},
		{`["voltage_l1", 2, "text"]`, "text needs its length"},
		{`["voltage_l1", 65535, "u32", "V"]`, "registers 65535 to 65536 cannot be read in one request"},
		{`["voltage_l1", 2, "u16", "V", {"scaleAt": 127}]`, "registers 2 to 127 cannot be read in one request"},
		{`["voltage_l1", 2, "u32", "V", {"block": [2, 1]}]`, "it lies outside its block"},
		{`["voltage_l1", 2, "u16", "V", {"wide": true}]`, "a wide row must fill whole registers"},
		{`["voltage_l1", 2, "u32", "V", {"wide": true, "signAt": 4}]`, "a wide row must fill whole registers"},
		{`["voltage_l1", 2, "u32", "V", {"absent": ["0xFFFF"]}]`, "does not fit u32: write all 8 hex digits"},
		{`["voltage_l1", 2, "u16", "V", {"absent": [-1]}]`, "does not fit u16"},
		{`["voltage_l1", 2, "u16", "V", {"absent": ["min"]}]`, "does not fit u16"},
		{`["voltage_l1", 2, "u16", "V", {"absent": ["0xFFF"]}]`, "0xFFF is no absent marker"},
		{`["voltage_l1", 2, "u16", "V", {"absent": [true]}]`, "true is no absent marker"},
		{`["voltage_1", 2, "u16", "V"]`, `did you mean "voltage_l1"`},
		{`["water", 2, "u16", {"kind": "tank"}]`, `unknown kind "tank"`},
		{`["energy_import", 2, "pair", "Wh"]`, "a pair needs the worth of its high half"},
		{`["energy_import", 2, "u32", "-2 kWh"]`, "the step -2 would make the counter negative"},
		{`["energy_import", 2, "u32", "kWh", {"rollover": -1}]`, "the rollover is negative"},
	} {
		_, err := metertest.WithRows(`["power", 0, "s32", "W"], ` + c.row).Quantities(t.Context())
		expectError(t, err, problem.Invalid, c.want)
		expectError(t, err, problem.Invalid, "row 2: ")
	}
}

func TestMistakesInATable(t *testing.T) {
	for _, c := range []struct{ fields, want string }{
		{`"maxRead": 126`, "driver: maxRead must be from 1 to 125, and align from 1 to 4"},
		{`"align": 0`, "driver: maxRead must be"},
		{`"colour": 1`, `driver: unknown option "colour"`},
		{`"serial": [1, "u32"]`, "driver: serial: it overlaps power"},
		{`"serial": [null, "u32"]`, "driver: serial[0] is missing"},
		{`"serial": [2]`, "driver: serial: the row has 2 items"},
		{`"serial": [2, "hex"]`, "driver: serial: text needs its length"},
		{`"sums": {"power": ["power"]}`, "driver: power: a sum needs parts"},
		{`"sums": {"power_l1": []}`, "driver: power_l1: a sum needs parts"},
		{`"sums": {"power_l1": ["powr"]}`, `driver: power_l1: unknown part "powr"`},
		{`"sums": {"voltage_l1": ["power"]}`, "driver: voltage_l1: its part power has another unit"},
	} {
		model := metertest.WithTable(`{"registers": [["power", 0, "s32", "W"]], ` + c.fields + `}`)
		_, err := model.Quantities(t.Context())
		expectError(t, err, problem.Invalid, c.want)
	}
	_, err := metertest.WithRows("").Quantities(t.Context())
	expectError(t, err, problem.Invalid, "the table has 0 registers")
}

func TestTotalsAreSummedUnasked(t *testing.T) {
	for _, c := range []struct{ name, parts, want string }{
		{"three phases", "l1 l2 l3", "7"},
		{"two phases", "l1 l2", ""},
		{"every tariff that is listed", "t1 t2 t4", "7"},
		{"one tariff", "t1", ""},
		{"tariffs without the first", "t2 t3", ""},
		{"phases before tariffs", "t1 t2 l1 l2 l3", "28"},
	} {
		var rows []string
		for i, part := range strings.Fields(c.parts) {
			rows = append(rows, fmt.Sprintf(`["energy_import_%s", %d, "u16", "kWh"]`, part, i))
		}
		r := newRig(t, metertest.WithRows(strings.Join(rows, ",")), serialBus)
		r.put(0, "0001 0002 0004 0008 0010")
		if got := r.poll(); got.values["energy_import"] != c.want {
			t.Errorf("%s: %v", c.name, got)
		}
	}
}

func TestASumWithAPartMissingIsMissing(t *testing.T) {
	r := newRig(t, metertest.WithTable(`{
		"registers": [["_power_import", 0, "u16", "W"], ["_power_export", 1, "u16", "W", {"absent": ["max"]}]],
		"sums": {"power": ["_power_import", "-_power_export"]}
	}`), serialBus)
	r.put(0, "0005 0008")
	r.expect(values{"power": "-3"})
	r.put(1, "FFFF")
	expectError(t, r.poll().err, problem.BadValue, "has none of the wanted quantities")
}

func TestRolloversAreThoseOfReportedRows(t *testing.T) {
	table := tableOf(t, metertest.WithRows(`
		["energy_import", 0, "u16", "kWh", {"rollover": 10000}],
		["_energy_export", 1, "u16", "kWh", {"rollover": 500}],
		["power", 2, "u16", "W"]`))
	if got := fmt.Sprint(table.Rollovers()); got != "map[energy_import:10000]" {
		t.Error(got)
	}
}

func TestQuantitiesAreThoseOfAllVariantsAndWorkedOutOnce(t *testing.T) {
	tables := map[any]string{
		1.0: `{"registers": [["power", 0, "s16", "W"], ["_tariff", 1, "u16"]], "sums": {"power_l1": ["power"]}}`,
		2.0: `{"registers": [["frequency", 0, "u16", "Hz"], ["power", 1, "s16", "W"]]}`,
	}
	model := metertest.Model(metertest.Code{meter.StepTable: func(c metertest.Call) (any, error) {
		return metertest.Returning(tables[c.Object(0)["kind"]])(c)
	}})
	asked := 0
	model.Variants = func(ctx context.Context) ([]meter.Facts, error) {
		asked++
		return []meter.Facts{meter.Facts(`{"kind": 1}`), meter.Facts(`{"kind": 2}`)}, ctx.Err()
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, ctx := range []context.Context{cancelled, t.Context()} {
		quantities, err := model.Quantities(ctx)
		var names []string
		for _, q := range quantities {
			names = append(names, q.Name)
		}
		if got := strings.Join(names, " "); got != "power_l1 power frequency" || err != nil || asked != 1 {
			t.Errorf("got %q and %v, after asking %d times", got, err, asked)
		}
		clear(quantities) // the list is the caller's own
	}
}

func TestQuantitiesFailIfTheVariantsAreUnknown(t *testing.T) {
	unknown := errors.New("no meter at hand")
	model := metertest.WithRows(`["power", 0, "s16", "W"]`)
	model.Variants = func(context.Context) ([]meter.Facts, error) { return nil, unknown }
	if quantities, err := model.Quantities(t.Context()); quantities != nil || !errors.Is(err, unknown) {
		t.Error(quantities, err)
	}
}
