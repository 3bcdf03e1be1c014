package reading

import (
	"maps"
	"slices"
	"sync"
)

// family is a set of names that share a unit and a kind: each combination of
// one word from each list, in order.
type family struct {
	unit  string
	kind  Kind
	words [][]string
}

var (
	phases     = []string{"", "_l1", "_l2", "_l3"}
	pairs      = []string{"_l1_l2", "_l2_l3", "_l3_l1", "_ll"}
	tariffs    = []string{"", "_t1", "_t2", "_t3", "_t4"}
	directions = []string{"", "_import", "_export"}
	quadrants  = []string{"", "_inductive", "_capacitive"}
	partial    = []string{"", "_partial"}
	extremes   = []string{"", "_min", "_max"}
	demands    = []string{"", "_min", "_max", "_demand", "_demand_max"}
)

func one(word string) []string { return []string{word} }

// The order of parts is base, direction, kind, phase, tariff.
var families = []family{
	{"V", Gauge, [][]string{one("voltage"), extremes, slices.Concat(phases, pairs)}},
	{"A", Gauge, [][]string{one("current"), demands, slices.Concat(phases, []string{"_n", "_average"})}},
	{"A", Gauge, [][]string{one("current_residual")}},
	{"W", Gauge, [][]string{one("power"), directions, demands, phases}},
	{"W", Gauge, [][]string{one("power_demand_max"), tariffs[1:]}},
	{"var", Gauge, [][]string{one("reactive_power"), demands, phases}},
	{"VA", Gauge, [][]string{one("apparent_power"), demands, phases}},
	{"", Gauge, [][]string{{"power_factor", "power_factor_sector", "cos_phi"}, phases}},
	{"°", Gauge, [][]string{one("phase_angle"), phases}},
	{"Hz", Gauge, [][]string{one("frequency")}},
	{"%", Gauge, [][]string{{"voltage_thd", "current_thd"}, phases}},
	{"", Gauge, [][]string{{"tariff", "phase_sequence"}}},
	{"s", Gauge, [][]string{{"voltage", "current", "power"}, extremes[1:], phases[1:], one("_time")}},
	{"min", Gauge, [][]string{one("demand_elapsed")}},
	{"h", Counter, [][]string{one("operating_time")}},
	{"", Counter, [][]string{one("power_failures")}},
	{"kWh", Counter, [][]string{one("energy"), {"_import", "_export", "_total"}, partial, phases, tariffs}},
	{"kvarh", Counter, [][]string{one("reactive_energy"), directions, quadrants, partial, phases, tariffs}},
	{"kVAh", Counter, [][]string{one("apparent_energy"), directions, quadrants, partial, phases, tariffs}},
	// A balance is import less export. It can fall, so it is no counter.
	{"kWh", Gauge, [][]string{one("energy_balance")}},
	{"kvarh", Gauge, [][]string{one("reactive_energy_balance"), quadrants}},
	{"kVAh", Gauge, [][]string{one("apparent_energy_balance"), quadrants}},
}

// names returns every combination of the family's words.
func (f family) names() []string {
	names := []string{""}
	for _, words := range f.words {
		var longer []string
		for _, name := range names {
			for _, word := range words {
				longer = append(longer, name+word)
			}
		}
		names = longer
	}
	return names
}

var vocabulary = sync.OnceValue(func() map[string]*Quantity {
	all := map[string]*Quantity{}
	for _, f := range families {
		for _, name := range f.names() {
			all[name] = &Quantity{Name: name, Unit: f.unit, Kind: f.kind}
		}
	}
	return all
})

// Lookup finds a quantity in the vocabulary that all models share.
func Lookup(name string) (*Quantity, bool) {
	q, ok := vocabulary()[name]
	return q, ok
}

// Names lists the vocabulary, sorted.
func Names() []string { return slices.Sorted(maps.Keys(vocabulary())) }
