package reading

import (
	"maps"
	"slices"

	"meterhost/store/problem"
)

// scaledUnit is base × 10^shift.
type scaledUnit struct {
	base  string
	shift int
}

var units = allUnits()

func allUnits() map[string]scaledUnit {
	prefixes := map[string]int{"m": -3, "": 0, "k": 3, "M": 6, "G": 9}
	withPrefixes := []string{"V", "A", "W", "var", "VA", "Wh", "varh", "VAh", "Hz", "J", "Pa"}
	withoutPrefixes := []string{
		"", "%", "°", "°C", "°F", "K", "s", "min", "h", "m³", "m³/h", "l/min", "l/s",
		"kg", "t", "m", "gal", "ft³", "ppm", "lx", "Ah",
	}
	all := map[string]scaledUnit{
		"l":    {"m³", -3},
		"L":    {"m³", -3},
		"m3":   {"m³", 0},
		"l/h":  {"m³/h", -3},
		"m3/h": {"m³/h", 0},
		"mbar": {"Pa", 2},
		"bar":  {"Pa", 5},
	}
	for _, base := range withPrefixes {
		for prefix, shift := range prefixes {
			all[prefix+base] = scaledUnit{base, shift}
		}
	}
	for _, base := range withoutPrefixes {
		all[base] = scaledUnit{base, 0}
	}
	return all
}

// CheckUnit refuses a unit that is not known. No unit at all is fine.
func CheckUnit(unit string) error {
	if _, ok := units[unit]; !ok {
		names := slices.Sorted(maps.Keys(units))
		return problem.Unknown("unit", unit, names[1:]) // the first is empty
	}
	return nil
}

// UnitShift returns the power of ten that takes a number from one unit to
// another: -3 from Wh to kWh. Case matters, since mW is not MW.
func UnitShift(from, to string) (int, error) {
	if from == to {
		return 0, nil
	}
	if err := CheckUnit(from); err != nil {
		return 0, err
	}
	a := units[from]
	b, ok := units[to]
	if !ok || a.base != b.base {
		return 0, problem.Invalidf("a value in %q cannot be converted to %q", from, to)
	}
	return a.shift - b.shift, nil
}

// KindOf is the kind of a quantity of which only the unit is known: a counter if
// that is an amount of energy, volume or charge.
func KindOf(unit string) Kind {
	switch units[unit].base {
	case "Wh", "varh", "VAh", "J", "m³", "gal", "ft³", "Ah":
		return Counter
	}
	return Gauge
}
