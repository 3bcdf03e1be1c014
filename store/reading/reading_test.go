package reading

import (
	"math"
	"strings"
	"testing"
)

func TestVocabulary(t *testing.T) {
	for name, want := range map[string]string{
		"voltage_l3_l1":                     "V gauge ",
		"current_n":                         "A gauge 91.7.0",
		"voltage_l1":                        "V gauge 32.7.0",
		"power":                             "W gauge 16.7.0",
		"tariff":                            " gauge ",
		"energy_import":                     "kWh counter 1.8.0",
		"energy_export_l2_t2":               "kWh counter 42.8.2",
		"reactive_energy_import_capacitive": "kvarh counter ",
	} {
		if q, ok := Lookup(name); !ok || q.Unit+" "+string(q.Kind)+" "+OBIS(name) != want {
			t.Errorf("%s is %+v, %s", name, q, OBIS(name))
		}
	}
	if _, ok := Lookup("energy_import_t1_l1"); ok {
		t.Error("the parts of a name may come in any order")
	}
	err := CheckPatterns([]string{"energy_*", "pwoer"}, Names())
	if err == nil || !strings.Contains(err.Error(), `did you mean "power"`) {
		t.Error(err)
	}
}

func TestUnitShift(t *testing.T) {
	for pair, want := range map[[2]string]int{
		{"Wh", "kWh"}: -3, {"MWh", "kWh"}: 3, {"mW", "W"}: -3, {"l", "m³"}: -3,
	} {
		if got, err := UnitShift(pair[0], pair[1]); got != want || err != nil {
			t.Errorf("%v: %d, %v", pair, got, err)
		}
	}
	for _, unit := range []string{"W", "KWH", "kvarh"} {
		if _, err := UnitShift(unit, "kWh"); err == nil {
			t.Errorf("%s converts to kWh", unit)
		}
	}
}

func TestKindOf(t *testing.T) {
	for unit, want := range map[string]Kind{"MWh": Counter, "l": Counter, "l/h": Gauge, "": Gauge, "furlong": Gauge} {
		if got := KindOf(unit); got != want {
			t.Errorf("%q is the unit of a %s", unit, got)
		}
	}
}

func TestOnlyAStarIsSpecialInAPattern(t *testing.T) {
	const name = "a/b[a"
	for pattern, want := range map[string]bool{
		name: true, "*": true, "a*": true, "*a": true, "a*b*a": true,
		"a": false, "a/b[a*a": false, "*c*": false, "b*": false,
	} {
		if Match([]string{pattern}, name) != want {
			t.Errorf("%s: want %v", pattern, want)
		}
	}
	if !Match(nil, name) {
		t.Error("no patterns should match everything")
	}
}

func TestNames(t *testing.T) {
	for name, want := range map[string]string{
		"":                       "is empty",
		strings.Repeat("x", 201): "longer than 200 bytes",
		"a\tb":                   "control character",
		"a\xff":                  "control character",
		"a ":                     "starts or ends with a space",
	} {
		if err := CheckName("meter", name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", name, err)
		}
	}
	if err := CheckName("meter", "Küche 1/2"); err != nil {
		t.Error(err)
	}
	for name, valid := range map[string]bool{"water_2": true, "Water": false, "2nd": false, "": false} {
		if err := CheckQuantityName(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestAnExclusionSparesWhatItDoesNotName(t *testing.T) {
	single := Correction{Times: map[string][]int64{"a": {10, 30}}}
	if single.Spares("a", 30) || !single.Spares("a", 20) || !single.Spares("b", 10) {
		t.Error("single readings are told apart wrongly")
	}
	if (Correction{}).Spares("a", 20) {
		t.Error("a whole range spares a reading")
	}
}

func TestSizesOfUnits(t *testing.T) {
	near := func(got, want float64) bool { return math.Abs(got-want) <= want*1e-6 }
	for unit, want := range map[string]measure{
		"Wh": {Energy, 0.001}, "MWh": {Energy, 1000}, "GJ": {Energy, 277.7778}, "Gcal": {Energy, 1163},
		"kvarh": {Energy, 1}, "l": {Volume, 0.001}, "m3": {Volume, 1}, "ft³": {Volume, 0.02831685},
		"Ah": {}, "pulses": {}, "W": {},
	} {
		if dimension, size := Measure(unit); dimension != want.dimension || !near(size, want.size) {
			t.Errorf("%s has dimension %d and size %g", unit, dimension, size)
		}
	}
	rates := map[string]float64{"W": 0.001, "MW": 1000, "l/h": 0.001, "l/min": 0.06, "l/s": 3.6, "V": 0}
	for unit, want := range rates {
		if got := RateSize(unit); !near(got, want) {
			t.Errorf("%s has size %g", unit, got)
		}
	}
}
