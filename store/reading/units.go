package reading

import (
	"maps"
	"math"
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
	withPrefixes := []string{"V", "A", "W", "var", "VA", "Wh", "varh", "VAh", "Hz", "J", "cal", "Pa"}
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
	case "Wh", "varh", "VAh", "J", "cal", "m³", "gal", "ft³", "Ah":
		return Counter
	}
	return Gauge
}

// Dimension is what a counter counts, in physical terms.
type Dimension int

// The dimensions. Reactive and apparent energy count as energy.
const (
	NoDimension Dimension = iota
	Energy
	Volume
)

// measure is the size of a unit, in kWh or m³.
type measure struct {
	dimension Dimension
	size      float64
}

var measures = map[string]measure{
	"Wh":   {Energy, 1e-3},
	"varh": {Energy, 1e-3},
	"VAh":  {Energy, 1e-3},
	"J":    {Energy, 1 / 3.6e6},
	"cal":  {Energy, 4.1868 / 3.6e6},
	"m³":   {Volume, 1},
	"gal":  {Volume, 3.785411784e-3},
	"ft³":  {Volume, 0.028316846592},
}

// Measure returns the dimension of a unit, and its size in kWh or m³. The size is a
// float, so it serves to judge values and never to convert them.
func Measure(unit string) (Dimension, float64) {
	scaled := units[unit]
	m := measures[scaled.base]
	return m.dimension, m.size * math.Pow10(scaled.shift)
}

var rateSizes = map[string]float64{"W": 1e-3, "m³/h": 1, "l/min": 0.06, "l/s": 3.6}

// RateSize returns the size of a unit of power or flow, in kWh or m³ an hour, and 0 for another.
func RateSize(unit string) float64 {
	scaled := units[unit]
	return rateSizes[scaled.base] * math.Pow10(scaled.shift)
}
