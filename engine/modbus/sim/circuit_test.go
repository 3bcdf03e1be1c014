package sim

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/meter/metertest"
	"meterhost/store/reading"
)

// floats is a simulated meter that has some quantities as f64, in their own units.
type floats struct {
	rig
	addresses map[string]uint16
}

func newFloats(t *testing.T, names []string, options map[string]any) floats {
	f := floats{addresses: map[string]uint16{}}
	var rows []string
	for i, name := range names {
		q, known := reading.Lookup(name)
		if !known {
			t.Fatal(name, "is not in the vocabulary")
		}
		f.addresses[name] = uint16(4 * i)
		rows = append(rows, fmt.Sprintf(`[%q, %d, "f64", %q]`, name, 4*i, q.Unit))
	}
	f.rig = newRig(t, metertest.WithRows(strings.Join(rows, ",")), options)
	return f
}

// sum returns the value of a quantity, or the sum of several.
func (f floats) sum(names ...string) (sum float64) {
	for _, name := range names {
		sum += math.Float64frombits(binary.BigEndian.Uint64(f.holding(f.addresses[name], 4)))
	}
	return sum
}

func (f floats) expectNear(what string, got, want, tolerance float64) {
	f.t.Helper()
	if math.Abs(got-want) > tolerance {
		f.t.Errorf("%s is %v, want %v ± %v", what, got, want, tolerance)
	}
}

func TestTotalsAgreeWithTheirPartsAndWithThePower(t *testing.T) {
	const rounding = 1e-6
	f := newFloats(t, reading.Names(), nil)
	first := f.sum("energy_import")
	last := first
	integral := 0.0
	for range 24 * 60 {
		f.clock.Advance(time.Minute)
		total := f.sum("energy_import")
		phases := f.sum("energy_import_l1", "energy_import_l2", "energy_import_l3")
		f.expectNear("the sum of the phases", phases, total, rounding)
		f.expectNear("the sum of the tariffs", f.sum("energy_import_t1", "energy_import_t2"), total, rounding)
		f.expectNear("the power of the phases", f.sum("power_l1", "power_l2", "power_l3"), f.sum("power"), 0)
		if total < last || t.Failed() {
			t.Fatalf("at %v, after %v kWh: %v", f.clock.Now(), last, total)
		}
		last = total
		integral += f.sum("power") / 1000 / 60
	}
	f.expectNear("the energy of a day", last-first, integral, integral/100)
}

func TestOnlyTheTariffInUseCounts(t *testing.T) {
	f := newFloats(t, []string{"tariff", "energy_import_t1", "energy_import_t2"}, nil)
	for range 40 * 24 { // which is more than a cycle of the load
		running, idle := "energy_import_t2", "energy_import_t1"
		tariff := 2.0
		if hour := f.clock.Now().UTC().Hour(); hour >= 6 && hour < 22 {
			running, idle = idle, running
			tariff = 1
		}
		f.expectNear("the tariff", f.sum("tariff"), tariff, 0)
		runningBefore := f.sum(running)
		idleBefore := f.sum(idle)
		f.clock.Advance(time.Hour)
		if f.sum(running) <= runningBefore || math.Abs(f.sum(idle)-idleBefore) > 0.0011 || t.Failed() {
			t.Fatalf("in the hour up to %v, %s should count and %s should not", f.clock.Now(), running, idle)
		}
	}
}

func TestValuesObeyThePhysics(t *testing.T) {
	f := newFloats(t, reading.Names(), map[string]any{"watts": 100_000.0})
	power := f.sum("power")
	apparent := f.sum("apparent_power")
	f.expectNear("the power", power, 100_000, 95_000)
	f.expectNear("the apparent power", apparent, math.Hypot(power, f.sum("reactive_power")), 5)
	f.expectNear("the power factor", f.sum("power_factor"), power/apparent, 0.001)
	f.expectNear("the phase angle", math.Cos(f.sum("phase_angle")*math.Pi/180), power/apparent, 0.001)
	f.expectNear("U × I", f.sum("voltage_l2")*f.sum("current_l2"), f.sum("apparent_power_l2"), 2)
	f.expectNear("the mean current", 3*f.sum("current_average"), f.sum("current"), 0.01)
	f.expectNear("the voltage", f.sum("voltage_l1"), 230, 3)
	f.expectNear("the line voltage", f.sum("voltage_l1_l2"), 400, 6)
	f.expectNear("the frequency", f.sum("frequency"), 50, 0.1)
	for _, base := range []string{"voltage", "current"} {
		now := f.sum(base + "_l1")
		if f.sum(base+"_min_l1") > now || f.sum(base+"_max_l1") < now {
			t.Errorf("the %s is outside its extremes", base)
		}
	}
	if extreme := time.Unix(int64(f.sum("voltage_max_l1_time")), 0); !extreme.Before(noon) {
		t.Error("an extreme lies in the future, at", extreme)
	}
	before := f.sum("energy_import")
	f.clock.Advance(15 * time.Minute)
	f.expectNear("the demand", f.sum("power_demand"), (f.sum("energy_import")-before)*4000, 30)
}

func TestACircuitFlowsOneWay(t *testing.T) {
	for _, c := range []struct {
		load, idle string
		sign       float64
	}{{"import", "export", 1}, {"export", "import", -1}} {
		f := newFloats(t, reading.Names(), map[string]any{"load": c.load})
		if f.sum("energy_"+c.load) <= 0 || f.sum("power_"+c.load) <= 0 || f.sum("apparent_power") <= 0 {
			t.Errorf("%s: nothing flows", c.load)
		}
		f.expectNear("the other direction", f.sum("energy_"+c.idle, "power_"+c.idle), 0, 0)
		f.expectNear("the power", f.sum("power"), c.sign*f.sum("power_"+c.load), 0)
		f.expectNear("the balance", f.sum("energy_balance"), c.sign*f.sum("energy_"+c.load), 0)
	}
}

func TestAMeterWithOnePhaseAndTariffHasAllUnderTheFirst(t *testing.T) {
	f := newFloats(t, []string{"energy_import", "energy_import_l1_t1", "tariff"}, nil)
	f.clock.Advance(12 * time.Hour) // to midnight
	f.expectNear("the first", f.sum("energy_import_l1_t1"), f.sum("energy_import"), 0)
	f.expectNear("the tariff", f.sum("tariff"), 1, 0)
}

func TestADriversOwnCounterRises(t *testing.T) {
	r := newRig(t, metertest.WithRows(`
		["water", 0, "u32", "0.001", {"kind": "counter"}],
		["warmth", 2, "u32", {"kind": "gauge"}]`), nil)
	before := r.u32(0)
	r.clock.Advance(24 * time.Hour)
	if r.u32(0) <= before || r.u32(2) == 0 {
		t.Error(before, r.u32(0), r.u32(2))
	}
}
