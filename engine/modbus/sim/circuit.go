package sim

import (
	"math"
	"slices"
	"strings"

	"meterhost/engine/modbus/meter"
	"meterhost/store/reading"
)

// moment is the state of the circuit at one time.
type moment struct {
	// t is in seconds after installation, and power in W.
	t, power float64
	// energy is the Wh of the two tariffs.
	energy [2]float64
}

// source gives one quantity's value, in its unit.
type source func(*moment) float64

func constant(value float64) source { return func(*moment) float64 { return value } }

// circuit says what a meter is wired to.
type circuit struct {
	*load
	// shares divides the load among the phases.
	shares []float64
	// tariffs is false for a meter that counts everything under the first.
	tariffs bool
	exports bool
	// voltageShift keeps the voltages of different meters from moving in step.
	voltageShift float64
}

const powerFactor = 0.96

var reactiveShare = math.Tan(math.Acos(powerFactor))

// newCircuit returns a circuit with the phases and tariffs that a table has.
func newCircuit(table *meter.Table, state map[string]any, seed uint64) circuit {
	const (
		onePhaseWatts   = 450.0
		threePhaseWatts = 2400.0
	)
	has := func(pattern string) bool {
		patterns := []string{pattern}
		return slices.ContainsFunc(table.Fields, func(f *meter.Field) bool { return matchesOne(patterns, f.Quantity) })
	}
	c := circuit{
		shares:       []float64{1},
		tariffs:      has("*_t2"),
		exports:      state["load"] == "export",
		voltageShift: float64(seed % 7),
	}
	watts := onePhaseWatts
	if has("*_l2") {
		c.shares = []float64{0.38, 0.33, 0.29}
		watts = threePhaseWatts
	}
	if chosen, ok := state["watts"].(float64); ok {
		watts = chosen
	}
	c.load = newLoad(seed, watts)
	return c
}

// name is a quantity's name, split at each _.
type name []string

func (n name) has(word string) bool { return slices.Contains(n, word) }

// phase counts from 0, and is negative for a total.
func (n name) phase() int { return slices.IndexFunc([]string{"l1", "l2", "l3"}, n.has) }

// tariff counts from 0, and is negative for a total.
func (n name) tariff() int { return slices.IndexFunc([]string{"t1", "t2", "t3", "t4"}, n.has) }

// ratioToActive is what an active power or energy is multiplied by to give this one.
func (n name) ratioToActive() float64 {
	switch n[0] {
	case "reactive":
		return reactiveShare
	case "apparent":
		return 1 / powerFactor
	}
	return 1
}

// sourceOf returns the source of a quantity, going by the parts of its name.
func (c *circuit) sourceOf(q *reading.Quantity) source {
	n := name(strings.Split(q.Name, "_"))
	_, known := reading.Lookup(q.Name)
	switch {
	case !known && q.Kind == reading.Counter:
		return func(m *moment) float64 { return math.Floor((m.energy[0]+m.energy[1])/100) / 1000 }
	case !known:
		return func(m *moment) float64 { return round(20+2*m.power/c.mean, 2) }
	case n.has("energy"):
		return c.energySource(n)
	case q.Unit == "s":
		return timeOfExtreme
	case n.has("thd"):
		return func(m *moment) float64 { return round(2+m.power/c.mean, 1) }
	case n[0] == "voltage":
		return c.voltageSource(n, n.has("ll") || strings.Count(q.Name, "_l") == 2)
	case n[0] == "current":
		return c.currentSource(n)
	case n.has("sector"):
		return constant(1)
	case n.has("factor") || n.has("phi"):
		return constant(powerFactor)
	case n.has("angle"):
		return constant(16.3) // in degrees, of that power factor
	case q.Name == "power_failures":
		return constant(3)
	case n.has("power"):
		return c.powerSource(n)
	case q.Name == "frequency":
		return func(m *moment) float64 { return round(50+0.03*math.Sin(m.t/61), 2) }
	case q.Name == "tariff" && c.tariffs:
		return func(m *moment) float64 { return tariffAt(m.t) }
	case q.Name == "operating_time":
		return func(m *moment) float64 { return math.Floor(m.t / hour) }
	case q.Name == "demand_elapsed":
		return func(m *moment) float64 { return math.Floor(math.Mod(m.t/minute, demandWindow/minute)) }
	}
	return constant(1)
}

// timeOfExtreme is the Unix time of a minimum or maximum: always 19:00 UTC on the day before.
func timeOfExtreme(m *moment) float64 {
	return float64(installed.Unix()) + math.Floor(m.t/day)*day - 5*hour
}

// voltage drifts slowly around 230 V, with a little flicker.
func (c *circuit) voltage(m *moment, phase int) float64 {
	return round(230+2*math.Sin(m.t/977+float64(phase)+c.voltageShift)+0.4*math.Sin(m.t/7.3), 2)
}

func (c *circuit) voltageSource(n name, betweenPhases bool) source {
	const (
		lowest  = 221.4
		highest = 238.2
	)
	factor := 1.0
	if betweenPhases {
		factor = math.Sqrt(3)
	}
	switch {
	case n.has("min"):
		return constant(round(factor*lowest, 2))
	case n.has("max"):
		return constant(round(factor*highest, 2))
	}
	phase := n.phase()
	return func(m *moment) float64 { return round(factor*c.voltage(m, phase), 2) }
}

func (c *circuit) currentSource(n name) source {
	const (
		neutralShare  = 0.1
		residualShare = 1e-4
	)
	phase := n.phase()
	share := 1.0
	switch {
	case phase >= 0:
		share = c.shares[phase%len(c.shares)]
	case n.has("n"):
		share = neutralShare
	case n.has("residual"):
		share = residualShare
	}
	if n.has("average") {
		share /= float64(len(c.shares))
	}
	power := c.activePower(n)
	return func(m *moment) float64 { return round(share*power(m)/powerFactor/c.voltage(m, phase), 3) }
}

const demandWindow = 15 * minute

// activePower returns the power behind a momentary value, a demand or an extreme.
func (c *circuit) activePower(n name) source {
	switch {
	case n.has("max"):
		return constant(1.9 * c.mean)
	case n.has("min"):
		return constant(0.1 * c.mean)
	case n.has("demand"):
		return func(m *moment) float64 {
			return (c.integral(m.t) - c.integral(m.t-demandWindow)) * hour / demandWindow
		}
	}
	return func(m *moment) float64 { return m.power }
}

// sumOver adds up a function of the share of one phase or of all, so that totals are exact.
func (c *circuit) sumOver(phase int, part func(share float64) float64) (sum float64) {
	for i, share := range c.shares {
		if phase < 0 || phase%len(c.shares) == i {
			sum += part(share)
		}
	}
	return sum
}

// flowsOtherWay reports whether a quantity is of the direction in which nothing flows.
func (c *circuit) flowsOtherWay(n name) bool {
	if c.exports {
		return n.has("import")
	}
	return n.has("export")
}

func (c *circuit) powerSource(n name) source {
	factor := n.ratioToActive()
	neverNegative := n.has("export") || n.has("apparent") || n.has("max") || n.has("demand")
	if c.flowsOtherWay(n) {
		factor = 0
	} else if c.exports && !neverNegative {
		factor = -factor
	}
	phase := n.phase()
	active := c.activePower(n)
	return func(m *moment) float64 {
		power := factor * active(m)
		return c.sumOver(phase, func(share float64) float64 { return math.Round(share * power) })
	}
}

func (c *circuit) energySource(n name) source {
	const partialShare = 1.0 / 8
	phase := n.phase()
	tariff := n.tariff()
	factor := n.ratioToActive()
	unusedTariff := tariff > 1 || tariff == 1 && !c.tariffs
	if n.has("capacitive") || c.flowsOtherWay(n) || unusedTariff {
		factor = 0
	} else if n.has("partial") {
		factor *= partialShare
	}
	sign := 1.0
	if n.has("balance") && c.exports {
		sign = -1
	}
	return func(m *moment) float64 {
		var wh float64
		for i, energy := range m.energy {
			if tariff < 0 || tariff == i || !c.tariffs {
				wh += c.sumOver(phase, func(share float64) float64 { return math.Floor(share * factor * energy) })
			}
		}
		return sign * wh / 1000
	}
}

func round(v float64, decimals int) float64 {
	scale := math.Pow10(decimals)
	return math.Round(v*scale) / scale
}
