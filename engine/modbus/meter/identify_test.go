package meter_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
)

// The registers of ctModel.
const (
	powerAt  = 0
	energyAt = 200
	ratioAt  = 300
	serialAt = 400
)

// ctModel is a meter whose values are to be multiplied by a CT ratio. If the ratio is
// optional, a meter that lacks it has the ratio 1.
func ctModel(optional bool) (*meter.Model, metertest.Code) {
	code := metertest.Code{
		meter.StepIdentify: func(c metertest.Call) (any, error) {
			words, err := c.IO.Read(c.Context, ratioAt, 1, meter.ReadOptions{Watch: true, Optional: optional})
			if words == nil {
				return map[string]any{"ct": 1}, err
			}
			return map[string]any{"ct": words[0], "variant": "CT"}, nil
		},
		meter.StepTable: func(c metertest.Call) (any, error) {
			const table = `{
				"registers": [["power", 0, "u16", "%[1]v W"], ["energy_import", 200, "u16", "%[1]v kWh"]],
				"serial": [400, "u16"]
			}`
			return metertest.Returning(fmt.Sprintf(table, c.Object(0)["ct"]))(c)
		},
	}
	return metertest.Model(code), code
}

func ctRig(t *testing.T, model *meter.Model, url string) *rig {
	r := newRig(t, model, url)
	r.device.set(powerAt, 2)
	r.device.set(energyAt, 3)
	r.device.set(ratioAt, 10)
	r.device.set(serialAt, 77)
	return r
}

var (
	atRatio1  = values{"power": "2", "energy_import": "3"}
	atRatio10 = values{"power": "20", "energy_import": "30"}
)

func TestAWatchedRegisterIsReadLast(t *testing.T) {
	model, _ := ctModel(false)
	ctRig(t, model, networkBus).expectSteadyRequests("0+1 200+1 300+1")
}

func TestASettingThatChangesAtAnyMomentGivesNoOldValue(t *testing.T) {
	model, _ := ctModel(false)
	for moment := range 3 {
		r := ctRig(t, model, networkBus)
		r.expect(atRatio10)
		r.device.takeRequests()
		r.device.intercept = func(frame.Request) error {
			if len(r.device.requests) > moment {
				r.device.set(ratioAt, 40)
				r.device.set(powerAt, 5)
			}
			return nil
		}
		r.expect(values{"power": "200", "energy_import": "120"})
	}
}

func TestSettingsThatKeepChangingGiveNoReading(t *testing.T) {
	model, _ := ctModel(false)
	r := ctRig(t, model, networkBus)
	r.device.intercept = func(frame.Request) error {
		r.device.words[ratioAt]++
		return nil
	}
	expectError(t, r.poll().err, problem.BadValue, "keep changing")
}

func TestAWatchedRegisterThatVanishesHasTheMeterIdentifiedAnew(t *testing.T) {
	model, _ := ctModel(true)
	r := ctRig(t, model, networkBus)
	r.expect(atRatio10)
	delete(r.device.words, ratioAt)
	r.expect(atRatio1)
}

func TestOnePassingRefusalChangesNoScale(t *testing.T) {
	model, _ := ctModel(true)
	r := ctRig(t, model, networkBus)
	r.device.intercept = func(frame.Request) error {
		r.device.intercept = nil
		return frame.IllegalAddress
	}
	r.expect(atRatio10)
}

func TestAnIgnoredOptionalRegisterIsAbsentUntilItAppears(t *testing.T) {
	model, _ := ctModel(true)
	for _, url := range framings {
		r := ctRig(t, model, url)
		r.line.SetFaults(wire.Faults{Silent: true})
		// After a silence, the bus needs a read of another length to tell late replies from new ones.
		for _, address := range []uint16{powerAt, energyAt, serialAt} {
			r.device.set(address+1, 0)
		}
		delete(r.device.words, ratioAt)
		r.expect(atRatio1)
		r.device.set(ratioAt, 10)
		r.clock.Advance(14 * time.Minute)
		r.expect(atRatio10)
	}
}

func TestADeadMeterIsNotTakenToLackAnOptionalRegister(t *testing.T) {
	model, _ := ctModel(true)
	r := ctRig(t, model, serialBus)
	r.device.station.Dead = true
	for range 5 {
		expectError(t, r.poll().err, problem.Timeout, "no reply")
	}
	r.device.station.Dead = false
	r.expect(atRatio10)
}

func TestAMeterThatRefusesIdentificationIsOfAnotherModel(t *testing.T) {
	model, _ := ctModel(false)
	r := ctRig(t, model, serialBus)
	delete(r.device.words, ratioAt)
	expectError(t, r.poll().err, problem.WrongModel, "is no acme")
}

func TestADriversLongReadComesInPieces(t *testing.T) {
	for _, c := range []struct {
		name, options string
		whole         bool
		limit         uint16
		want          string
	}{
		{"no limit", "", false, 125, "10+6"},
		{"an odd limit on the bus", "?maxRead=5", false, 125, "10+4 14+2"},
		{"single reads", "?singleReads=true", false, 125, "10+2 12+2 14+2"},
		{"a limit in the meter", "", false, 2, "10+6 10+2 12+2 14+2"},
		{"a block", "?maxRead=5", true, 125, "10+6"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, metertest.Model(metertest.Code{
				meter.StepTable: metertest.Returning(`{"registers": [["power", 0, "u16", "W"]]}`),
				meter.StepInfo: func(call metertest.Call) (any, error) {
					words, err := call.IO.Read(call.Context, 10, 6, meter.ReadOptions{Whole: c.whole})
					return map[string]any{"words": words}, err
				},
			}), networkBus+c.options)
			r.device.number(10, 6)
			r.device.intercept = func(request frame.Request) error {
				if request.Count > c.limit {
					return frame.IllegalValue
				}
				return nil
			}
			_, _ = holding(r, r.meter.Info) // at first contact, the bus adds a read of its own
			r.device.takeRequests()
			info, err := holding(r, r.meter.Info)
			if got := meter.Show(info["words"]); got != "10, 11, 12, 13, 14, 15" || err != nil {
				t.Error(got, err)
			}
			r.expectRequests(c.want)
		})
	}
}

func TestInfoJoinsTheIdentityAndWhatTheDriverAdds(t *testing.T) {
	model, code := ctModel(false)
	code[meter.StepInfo] = metertest.Returning(`{"firmware": "1.2", "alarms": null}`)
	r := ctRig(t, model, serialBus)
	want := map[string]any{"model": "acme", "variant": "CT", "serial": "77", "firmware": "1.2"}
	if info, err := holding(r, r.meter.Info); err != nil || !maps.Equal(info, want) {
		t.Error(info, err)
	}

	delete(r.device.words, serialAt)
	delete(want, "serial")
	if info, err := holding(r, r.meter.Info); err != nil || !maps.Equal(info, want) {
		t.Error("without a serial number:", info, err)
	}

	code[meter.StepInfo] = metertest.Returning(`[1]`)
	_, err := holding(r, r.meter.Info)
	expectError(t, err, problem.Invalid, "driver: info: it must return an object")
}

func TestRecognise(t *testing.T) {
	for _, c := range []struct {
		name   string
		change func(metertest.Code, *device)
		want   bool
	}{
		{"passing identify is enough", func(metertest.Code, *device) {}, true},
		{"a refusal", func(_ metertest.Code, d *device) { delete(d.words, ratioAt) }, false},
		{"no step that tells", func(c metertest.Code, _ *device) { delete(c, meter.StepIdentify) }, false},
		{"sure", func(c metertest.Code, _ *device) { c[meter.StepRecognise] = metertest.Returning("true") }, true},
		{"not sure", func(c metertest.Code, _ *device) { c[meter.StepRecognise] = metertest.Returning("1") }, false},
	} {
		model, code := ctModel(false)
		r := ctRig(t, model, serialBus)
		c.change(code, r.device)
		if info, err := holding(r, r.meter.Recognise); err != nil || (info != nil) != c.want {
			t.Errorf("%s: %v, %v", c.name, info, err)
		}
	}
}

func TestKnocksAreWhatTheDriverCannotDoWithout(t *testing.T) {
	addresses := func(reads []frame.Request) string {
		var list []string
		for _, r := range reads {
			list = append(list, fmt.Sprint(r.Address))
		}
		return strings.Join(list, " ")
	}
	required, _ := ctModel(false)
	optional, _ := ctModel(true)
	oneOfSeveral := metertest.Model(metertest.Code{meter.StepIdentify: func(c metertest.Call) (any, error) {
		for _, address := range []uint16{40000, 0} {
			if words, _ := c.IO.Read(c.Context, address, 2, meter.ReadOptions{Optional: true}); words != nil {
				return nil, nil
			}
		}
		return nil, c.IO.Mismatch("no marker")
	}})
	optionalRow := metertest.WithRows(`["tariff", 1, "u16", {"optional": true}], ["power", 5, "u16", "W"]`)
	for _, c := range []struct {
		model          *meter.Model
		essential, all string
	}{
		{required, "300", "300"},
		{optional, "0", "0 200"},
		{oneOfSeveral, "40000 0", "40000 0"},
		{optionalRow, "5", "5"},
	} {
		knocks := c.model.Knocks(t.Context())
		if addresses(knocks.Essential) != c.essential || addresses(knocks.All) != c.all {
			t.Errorf("got %+v, want %s of %s", knocks, c.essential, c.all)
		}
	}
}
