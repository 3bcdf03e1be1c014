package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

var noon = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

// rig is a simulated meter in virtual time.
type rig struct {
	*Meter
	t     *testing.T
	clock *clock.Virtual
}

func newRig(t *testing.T, model *meter.Model, options map[string]any) rig {
	t.Helper()
	virtual := clock.NewVirtual(noon)
	config := Config{Model: model, Unit: 1, Spec: FactoryBus(model), Options: options, Clock: virtual, Seed: 7}
	m, err := New(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	return rig{m, t, virtual}
}

func (r rig) holding(address, count uint16) []byte {
	r.t.Helper()
	data, err := r.Serve(frame.Request{Function: frame.ReadHolding, Address: address, Count: count})
	if err != nil {
		r.t.Fatal(err)
	}
	return data
}

func (r rig) u32(address uint16) uint32 {
	r.t.Helper()
	return binary.BigEndian.Uint32(r.holding(address, 2))
}

func (r rig) write(address, value uint16) error {
	data := frame.PackWords([]uint16{value})
	_, err := r.Serve(frame.Request{Function: frame.WriteRegister, Address: address, Count: 1, Data: data})
	return err
}

// exchange is a read, and the bytes or the exception that it should get.
type exchange struct {
	name           string
	function       frame.Function
	address, count uint16
	want           string
	refusal        error
}

func expectExchanges(t *testing.T, h frame.Handler, exchanges []exchange) {
	t.Helper()
	for _, e := range exchanges {
		data, err := h.Serve(frame.Request{Function: e.function, Address: e.address, Count: e.count})
		if !errors.Is(err, e.refusal) || !bytes.Equal(data, testkit.Hex(t, e.want)) {
			t.Errorf("%s: got % X and %v, want %s and %v", e.name, data, err, e.want, e.refusal)
		}
	}
}

// The values are those that do not follow the load: a power factor of 0.96, and 3 power failures.
func TestReadsAreServedFromTheTableAndTheImage(t *testing.T) {
	r := newRig(t, metertest.Model(metertest.Code{
		meter.StepTable: metertest.Returning(`{
			"maxRead": 4,
			"readable": [[0, 7]],
			"registers": [
				["power_factor", 0, "u32", "0.01"],
				["power_failures", 4, "u16"],
				["cos_phi", 20, "s16", {"scaleAt": 21}],
				["power_factor_l1", 30, "u32", "0.01", {"wide": true}]
			]
		}`),
		meter.StepImage: metertest.Returning(`{
			"holding": {"1": [171], "8": [9], "21": [65533], "50": [1, 2, 3, 4, 5, 6]},
			"coils": {"0": [1, 0, 1]}
		}`),
	}), nil)
	expectExchanges(t, r, []exchange{
		{"a value", 3, 0, 2, "0000 0060", nil},
		{"half of a value", 3, 0, 1, "0000", nil},
		{"a code that lies inside a value", 3, 1, 1, "00AB", nil},
		{"across a readable gap", 3, 1, 4, "0060 0000 0000 0003", nil},
		{"from the table into the image", 3, 7, 2, "0000 0009", nil},
		{"a value without its scale", 3, 20, 1, "03C0", nil},
		{"a register of four bytes", 3, 30, 1, "0000 0060", nil},
		{"a long block of the image", 3, 50, 6, "0001 0002 0003 0004 0005 0006", nil},
		{"coils", 1, 0, 3, "05", nil},
		{"too long", 3, 0, 5, "", frame.IllegalAddress},
		{"past the end", 3, 7, 3, "", frame.IllegalAddress},
		{"nowhere", 3, 100, 1, "", frame.IllegalAddress},
		{"another function", 4, 0, 2, "", frame.IllegalFunction},
	})
}

func TestAlignmentAndMirroring(t *testing.T) {
	r := newRig(t, metertest.Model(metertest.Code{
		meter.StepTable: metertest.Returning(`{"align": 2, "registers": [["power_factor", 0, "u64", "0.01"]]}`),
		meter.StepImage: metertest.Returning(`{"mirror": true}`),
	}), nil)
	expectExchanges(t, r, []exchange{
		{"aligned", 3, 2, 2, "0000 0060", nil},
		{"as input registers", 4, 2, 2, "0000 0060", nil},
		{"an odd address", 3, 1, 2, "", frame.IllegalAddress},
		{"an odd count", 3, 0, 3, "", frame.IllegalAddress},
		{"nowhere", 4, 10, 2, "", frame.IllegalAddress},
	})
}

// The registers of counting.
const (
	energyAt = 0
	peakAt   = 2
	serialAt = 4
	actionAt = 10
	unitAt   = 11
	baudAt   = 12
)

// The actions of counting.
const (
	reset = iota
	stop
	start
	resetPeak
)

// counting is a model whose counter can be reset, stopped and started, and that can be moved.
func counting() *meter.Model {
	return metertest.Model(metertest.Code{
		meter.StepTable: metertest.Returning(`{
			"registers": [["energy_import", 0, "u32", "Wh"], ["power_demand_max", 2, "u32", "W"]],
			"serial": [4, "u32"]
		}`),
		meter.StepWrite: func(c metertest.Call) (any, error) {
			e := effect{State: c.Object(0)}
			value := c.Arg(2).([]uint16)[0]
			switch c.Arg(1).(uint16) {
			case actionAt:
				all := []string{"*"}
				e.counterActions = []counterActions{
					reset:     {Reset: all},
					stop:      {Stop: all},
					start:     {Start: all},
					resetPeak: {Reset: []string{"*_max"}},
				}[value]
			case unitAt:
				e.State["unit"] = value
			case baudAt:
				e.State["baud"] = value
			default:
				e.Refuse = frame.IllegalAddress
			}
			return e, nil
		},
	})
}

func TestCountersAreResetStoppedAndStarted(t *testing.T) {
	r := newRig(t, counting(), nil)
	anHourAfter := func(action uint16) uint32 {
		if err := r.write(actionAt, action); err != nil {
			t.Fatal(err)
		}
		r.clock.Advance(time.Hour)
		return r.u32(energyAt)
	}
	const maxInAnHour = 1200 // of a load that is at most 1.9 × 1.4 × 450 W
	sinceReset := anHourAfter(reset)
	if sinceReset == 0 || sinceReset > maxInAnHour || r.u32(peakAt) == 0 {
		t.Errorf("an hour after a reset: %d Wh, and a peak of %d W", sinceReset, r.u32(peakAt))
	}
	if got := anHourAfter(stop); got != sinceReset {
		t.Errorf("it has gone from %d to %d Wh while stopped", sinceReset, got)
	}
	if got := anHourAfter(start); got <= sinceReset || got > sinceReset+maxInAnHour {
		t.Errorf("it has gone from %d to %d Wh in an hour", sinceReset, got)
	}
	anHourAfter(stop)
	if got := anHourAfter(reset); got != 0 {
		t.Errorf("reset while stopped, it shows %d Wh", got)
	}
	anHourAfter(resetPeak)
	if got := r.u32(peakAt); got != 0 {
		t.Errorf("after its own reset, the peak is %d W", got)
	}
}

func TestAWriteMovesTheMeter(t *testing.T) {
	r := newRig(t, counting(), nil)
	if err := errors.Join(r.write(unitAt, 9), r.write(baudAt, 2400)); err != nil {
		t.Fatal(err)
	}
	if s := r.Station(); s.Unit != 9 || s.Line.Baud != 2400 {
		t.Errorf("%+v", s)
	}
}

func TestWritesAreRefused(t *testing.T) {
	if err := newRig(t, counting(), nil).write(99, 1); !errors.Is(err, frame.IllegalAddress) {
		t.Error("by the driver:", err)
	}
	readOnly := newRig(t, metertest.WithRows(`["power", 0, "s32", "W"]`), nil)
	if err := readOnly.write(0, 1); !errors.Is(err, frame.IllegalFunction) {
		t.Error("with no write step:", err)
	}
}

func TestFaultsOfARehearsal(t *testing.T) {
	r := newRig(t, counting(), nil)
	energy := r.u32(energyAt)
	serial := r.u32(serialAt)

	r.SetGlitch(true)
	if r.u32(energyAt) != 0 || r.u32(peakAt) == 0 {
		t.Error("a glitch should zero the counters, and only them")
	}
	r.SetGlitch(false)
	if got := r.u32(energyAt); got != energy || energy == 0 {
		t.Errorf("%d Wh before a glitch, and %d after it", energy, got)
	}

	r.SetDead(true)
	if !r.Station().Dead {
		t.Error("it is still on the bus")
	}

	if err := r.Exchange(t.Context()); err != nil {
		t.Fatal(err)
	}
	if r.u32(serialAt) == serial || r.u32(energyAt) != 0 {
		t.Errorf("the new meter is number %d, with %d Wh", r.u32(serialAt), r.u32(energyAt))
	}
}

// withChoices is a model whose identify step finds the simulated choices in register 0 and 1.
func withChoices() (*meter.Model, metertest.Code) {
	code := metertest.Code{
		meter.StepImage: func(c metertest.Call) (any, error) {
			state := c.Object(0)
			return map[string]any{"holding": map[string]any{"0": []any{state["ct"], state["phases"]}}}, nil
		},
		meter.StepIdentify: func(c metertest.Call) (any, error) {
			return c.IO.Read(c.Context, 0, 2, meter.ReadOptions{Watch: true})
		},
		meter.StepTable: metertest.Returning(`{"registers": [["power", 10, "s32", "W"]]}`),
	}
	model := metertest.Model(code)
	model.Bus = "tcp"
	model.Choices = map[string][]any{"ct": {1.0, 40.0, 100.0}, "phases": {3.0, 1.0}}
	return model, code
}

func TestVariantsAreEachChoiceInTurn(t *testing.T) {
	model, _ := withChoices()
	variants, err := Variants(t.Context(), model)
	if got := fmt.Sprintf("%s", variants); got != "[[1,3] [40,3] [100,3] [1,1]]" || err != nil {
		t.Error(got, err)
	}
}

func TestASampleShowsItsTableAndWhatIsWatched(t *testing.T) {
	model, _ := withChoices()
	sample, err := Sample(t.Context(), model, nil)
	if err != nil {
		t.Fatal(err)
	}
	table, guards := sample.Table()
	if len(table.Fields) != 1 || len(guards) != 1 || guards[0] != (meter.Span{Function: 3, Start: 0, End: 2}) {
		t.Error(table.Fields, guards)
	}
}

func TestWhatCannotBeSimulatedSaysWhy(t *testing.T) {
	for _, c := range []struct {
		options     map[string]any
		image, want string
	}{
		{map[string]any{"ct": 2.0}, `{}`, "ct cannot be 2"},
		{nil, `{}`, "acme has no table without a real meter"},
		{nil, `{"holdings": {}}`, `driver: unknown option "holdings"`},
	} {
		model, code := withChoices()
		code[meter.StepImage] = metertest.Returning(c.image)
		_, err := Sample(t.Context(), model, c.options)
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
