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

var units = func() map[string]scaledUnit {
	all := map[string]scaledUnit{"l": {"m³", -3}, "L": {"m³", -3}, "m3": {"m³", 0}, "l/h": {"m³/h", -3}, "m3/h": {"m³/h", 0}, "mbar": {"Pa", 2}, "bar": {"Pa", 5}}
	for _, base := range []string{"V", "A", "W", "var", "VA", "Wh", "varh", "VAh", "Hz", "J", "Pa"} {
		for prefix, shift := range map[string]int{"m": -3, "": 0, "k": 3, "M": 6, "G": 9} {
			all[prefix+base] = scaledUnit{base, shift}
		}
	}
	for _, base := range []string{"", "%", "°", "°C", "°F", "K", "s", "min", "h", "m³", "m³/h", "l/min", "l/s", "kg", "t", "m", "gal", "ft³", "ppm", "lx", "Ah"} {
		all[base] = scaledUnit{base, 0}
	}
	return all
}()

// CheckUnit refuses a unit that is not known. No unit at all is fine.
func CheckUnit(unit string) error {
	if _, ok := units[unit]; !ok {
		return problem.Unknown("unit", unit, slices.Sorted(maps.Keys(units))[1:])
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
	if u, known := units[unit]; known && slices.Contains([]string{"Wh", "varh", "VAh", "J", "m³", "gal", "ft³", "Ah"}, u.base) {
		return Counter
	}
	return Gauge
}
