package sim

import (
	"math"
	"slices"
	"strings"

	"meterhost/store/reading"
)

// moment is the state of the circuit at one time.
type moment struct {
	t, power float64
	energy   [2]float64
}

// circuit says what a meter is wired to.
type circuit struct {
	*load
	// shares divides the load among the phases.
	shares []float64
	// tariffs is false for a meter that counts everything under the first.
	tariffs  bool
	exports  bool
	offPhase float64
}

const powerFactor = 0.96

var reactiveShare = math.Tan(math.Acos(powerFactor))

// source returns the function that gives a quantity's value, going by the parts
// of its name.
func (c *circuit) source(q *reading.Quantity) func(*moment) float64 {
	words := strings.Split(q.Name, "_")
	has := func(word string) bool { return slices.Contains(words, word) }
	constant := func(v float64) func(*moment) float64 { return func(*moment) float64 { return v } }
	phase := slices.IndexFunc([]string{"l1", "l2", "l3"}, has)
	share := 1.0
	if phase >= 0 {
		share = c.shares[phase%len(c.shares)]
	}
	kind := 1.0 // of reactive or apparent to active
	switch words[0] {
	case "reactive":
		kind = reactiveShare
	case "apparent":
		kind = 1 / powerFactor
	}
	voltage := func(m *moment) float64 {
		return round(230+2*math.Sin(m.t/977+float64(phase)+c.offPhase)+0.4*math.Sin(m.t/7.3), 2)
	}
	_, known := reading.Lookup(q.Name)
	switch {
	case !known && q.Kind == reading.Counter:
		return func(m *moment) float64 { return math.Floor((m.energy[0]+m.energy[1])/100) / 1000 }
	case !known:
		return func(m *moment) float64 { return round(20+2*m.power/c.mean, 2) }
	case has("energy"):
		return c.energySource(has, phase, kind)
	case q.Unit == "s":
		return func(m *moment) float64 { return float64(installed.Unix()) + math.Floor(m.t/day)*day - 5*3600 }
	case has("thd"):
		return func(m *moment) float64 { return round(2+m.power/c.mean, 1) }
	case words[0] == "voltage":
		factor := map[bool]float64{true: math.Sqrt(3), false: 1}[has("ll") || strings.Count(q.Name, "_l") == 2]
		if has("min") || has("max") {
			return constant(round(factor*map[bool]float64{true: 221.4, false: 238.2}[has("min")], 2))
		}
		return func(m *moment) float64 { return round(factor*voltage(m), 2) }
	case words[0] == "current":
		share *= map[bool]float64{true: 0.1, false: 1}[has("n")] * map[bool]float64{true: 1e-4, false: 1}[has("residual")]
		if has("average") {
			share /= float64(len(c.shares))
		}
		level := c.level(has)
		return func(m *moment) float64 { return round(share*level(m)/powerFactor/voltage(m), 3) }
	case has("sector"):
		return constant(1)
	case has("factor") || has("phi"):
		return constant(powerFactor)
	case q.Name == "power_failures":
		return constant(3)
	case has("power"):
		return c.powerSource(has, phase, kind)
	case q.Name == "frequency":
		return func(m *moment) float64 { return round(50+0.03*math.Sin(m.t/61), 2) }
	case q.Name == "tariff" && c.tariffs:
		return func(m *moment) float64 { return tariffAt(m.t) }
	case q.Name == "tariff":
		return constant(1)
	case has("angle"):
		return constant(16.3)
	case q.Name == "operating_time":
		return func(m *moment) float64 { return math.Floor(m.t / 3600) }
	case q.Name == "demand_elapsed":
		return func(m *moment) float64 { return math.Floor(math.Mod(m.t/60, 15)) }
	}
	return constant(1)
}

// level returns the power behind a momentary value, a demand or an extreme.
func (c *circuit) level(has func(string) bool) func(*moment) float64 {
	const window = 900
	switch {
	case has("max"):
		return func(*moment) float64 { return 1.9 * c.mean }
	case has("min"):
		return func(*moment) float64 { return 0.1 * c.mean }
	case has("demand"):
		return func(m *moment) float64 { return (c.integral(m.t) - c.integral(m.t-window)) * 3600 / window }
	}
	return func(m *moment) float64 { return m.power }
}

// over sums a function of each phase's share, so that totals are exact.
func (c *circuit) over(phase int, part func(share float64) float64) (sum float64) {
	for i, share := range c.shares {
		if phase < 0 || phase%len(c.shares) == i {
			sum += part(share)
		}
	}
	return sum
}

func (c *circuit) powerSource(has func(string) bool, phase int, kind float64) func(*moment) float64 {
	switch {
	case has("import") && c.exports, has("export") && !c.exports:
		kind = 0
	case c.exports && !has("export") && !has("apparent") && !has("max") && !has("demand"):
		kind = -kind
	}
	level := c.level(has)
	return func(m *moment) float64 {
		power := kind * level(m)
		return c.over(phase, func(share float64) float64 { return math.Round(share * power) })
	}
}

func (c *circuit) energySource(has func(string) bool, phase int, kind float64) func(*moment) float64 {
	tariff := slices.IndexFunc([]string{"t1", "t2", "t3", "t4"}, has)
	switch {
	case has("capacitive"), has("import") && c.exports, has("export") && !c.exports, tariff > 1, tariff == 1 && !c.tariffs:
		kind = 0
	case has("partial"):
		kind /= 8
	}
	sign := map[bool]float64{true: -1, false: 1}[has("balance") && c.exports]
	return func(m *moment) float64 {
		var wh float64
		for i, energy := range m.energy {
			if tariff < 0 || tariff == i || !c.tariffs {
				wh += c.over(phase, func(share float64) float64 { return math.Floor(share * kind * energy) })
			}
		}
		return sign * wh / 1000
	}
}

func round(v float64, decimals int) float64 {
	scale := math.Pow10(decimals)
	return math.Round(v*scale) / scale
}
