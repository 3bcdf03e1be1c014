package meter_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/meter/metertest"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// The registers of settableRig, whose counter is at 0.
const (
	addressAt = 10
	baudAt    = 11
	portAt    = 12
	resetAt   = 20
)

func readSettings(c metertest.Call) (any, error) {
	words, err := c.IO.Read(c.Context, addressAt, 3, meter.ReadOptions{})
	if err != nil {
		return nil, err
	}
	return map[string]any{"address": words[0], "baud": words[1], "port": words[2]}, nil
}

func writeSettings(c metertest.Call) (any, error) {
	changes := c.Object(0)
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		value := uint16(changes[name].(float64))
		setting := map[string]struct {
			address uint16
			move    meter.Move
		}{
			"address": {addressAt, meter.Move{Unit: uint8(value)}},
			"baud":    {baudAt, meter.Move{Baud: int(value)}},
			"port":    {portAt, meter.Move{Port: value}},
		}[name]
		options := meter.WriteOptions{Function: frame.WriteRegister, Moves: &setting.move}
		if err := c.IO.Write(c.Context, setting.address, []uint16{value}, options); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func resetCounter(c metertest.Call) (any, error) {
	return []string{"energy_*"}, c.IO.Write(c.Context, resetAt, []uint16{1}, meter.WriteOptions{})
}

// settableRig has a meter that moves at once to the address that it is given, and obeys a reset.
func settableRig(t *testing.T, url string) (*rig, metertest.Code) {
	code := metertest.Code{
		meter.StepTable:     metertest.Returning(`{"registers": [["energy_import", 0, "u16", "kWh"]]}`),
		meter.StepSettings:  readSettings,
		meter.StepConfigure: writeSettings,
		meter.StepCommand:   resetCounter,
	}
	model := metertest.Model(code)
	model.Settings = meter.Parameters{
		"address": {Min: 1, Max: 247},
		"baud":    {Values: []any{9600.0, 19200.0}},
		"port":    {Min: 1, Max: 65535},
		"parity":  {Values: []any{"even"}}, // which this meter lacks
	}
	model.Commands = map[string]meter.Command{
		"reset": {Erases: true, Args: meter.Parameters{"tariff": {Min: 1, Max: 2}}},
	}
	r := newRig(t, model, url)
	r.device.set(0, 500)
	r.device.set(addressAt, 1, 9600, 502)
	r.device.intercept = func(request frame.Request) error {
		switch {
		case request.Function.Reads():
			return nil
		case request.Address == addressAt:
			r.device.station.Unit = request.Data[1]
		case request.Address == resetAt:
			r.device.set(0, 0)
		}
		return nil
	}
	return r, code
}

func (r *rig) writes() meter.Writes {
	return meter.Writes{
		Audit: func(_ frame.Request, send func() error) error { return send() },
		Elsewhere: func(ctx context.Context, s busurl.Spec, use func(*client.Conn) error) error {
			return client.New(r.clock, r.line.Dial).Hold(ctx, s, use)
		},
	}
}

func (r *rig) configure(pairs string, w meter.Writes) (protocol.Outcome, error) {
	wanted, _ := r.meter.Model.Settings.Parse("setting", strings.Fields(pairs)) // Configure checks them again
	return holding(r, func(ctx context.Context, c *client.Conn) (protocol.Outcome, error) {
		return r.meter.Configure(ctx, c, wanted, w)
	})
}

func (r *rig) reset(w meter.Writes) (protocol.Outcome, error) {
	return holding(r, func(ctx context.Context, c *client.Conn) (protocol.Outcome, error) {
		return r.meter.Command(ctx, c, "reset", nil, w)
	})
}

func meanings(o protocol.Outcome) string {
	var list []string
	for _, f := range o.Frames {
		list = append(list, f.Meaning)
	}
	return strings.Join(list, "; ")
}

func TestConfigureWritesWhatDiffersAndFollowsTheMeter(t *testing.T) {
	for _, dryRun := range []bool{false, true} {
		r, _ := settableRig(t, serialBus+"?baud=9600")
		w := r.writes()
		w.DryRun = dryRun
		o, err := r.configure("address=2 baud=19200 port=502", w)
		if err != nil || o.Unit != 2 || !strings.Contains(o.Bus, "baud=19200") || o.DryRun != dryRun {
			t.Errorf("%+v, %v", o, err)
		}
		if got := meanings(o); got != "unit 1: write register 10 = [2]; unit 2: write register 11 = [19200]" {
			t.Error(got)
		}
		if got := fmt.Sprint(o.Changes); got != "[{address 1 2} {baud 9600 19200} {port 502 502}]" {
			t.Error(got)
		}
		if written := r.device.words[baudAt] == 19200; written == dryRun {
			t.Errorf("in a dry run: %t, written: %t", dryRun, written)
		}
	}
}

func TestRefusedSettingsWriteNothing(t *testing.T) {
	for _, c := range []struct {
		url, pairs string
		code       problem.Code
		want       string
	}{
		{serialBus, "address=248", problem.Invalid, "it takes 1 to 247"},
		{serialBus, "baud=19200 parity=even", problem.Invalid, "this acme has no setting parity"},
		{serialBus, "address=3", problem.Conflict, "another device answers at address 3"},
		{networkBus, "address=3", problem.Conflict, "another device answers at address 3"},
	} {
		r, _ := settableRig(t, c.url)
		r.addDevice(3)
		before := maps.Clone(r.device.words)
		_, err := r.configure(c.pairs, r.writes())
		expectError(t, err, c.code, c.want)
		if !maps.Equal(before, r.device.words) {
			t.Errorf("%s has changed the registers", c.pairs)
		}
	}
}

func TestANetworkDeviceThatAnswersEveryUnitIsNoConflict(t *testing.T) {
	r, _ := settableRig(t, networkBus)
	r.device.station.AnyUnit = true
	if o, err := r.configure("address=3", r.writes()); err != nil || o.Unit != 3 {
		t.Error(o, err)
	}
}

func TestAWriteThatCannotBeRecordedIsNotSent(t *testing.T) {
	r, _ := settableRig(t, serialBus)
	full := errors.New("the disk is full")
	_, err := r.configure("baud=19200", meter.Writes{Audit: func(frame.Request, func() error) error { return full }})
	if !errors.Is(err, full) || r.device.words[baudAt] != 9600 {
		t.Error(err, r.device.words)
	}
}

func TestASettingThatDoesNotReadBackIsUnconfirmed(t *testing.T) {
	r, _ := settableRig(t, serialBus)
	r.device.intercept = func(frame.Request) error {
		r.device.set(baudAt, 9600)
		return nil
	}
	_, err := r.configure("baud=19200", r.writes())
	expectError(t, err, problem.Unconfirmed, "baud reads back as 9600 instead of 19200")
}

func TestAMeterThatIsLostAfterAWriteNamesTheCure(t *testing.T) {
	for url, cure := range map[string]string{serialBus: "scan --all-lines", networkBus: "give the gateway"} {
		r, _ := settableRig(t, url)
		r.device.intercept = func(request frame.Request) error {
			r.device.station.Dead = !request.Function.Reads()
			return nil
		}
		_, err := r.configure("baud=19200", r.writes())
		expectError(t, err, problem.Unconfirmed, cure)
	}
}

func TestAProcedureThatFailsHalfwaySaysWhereTheMeterIs(t *testing.T) {
	r, _ := settableRig(t, serialBus)
	obey := r.device.intercept
	r.device.intercept = func(request frame.Request) error {
		if request.Address == baudAt {
			return frame.IllegalValue
		}
		return obey(request)
	}
	_, err := r.configure("address=7 baud=19200", r.writes())
	expectError(t, err, problem.Exception, "write register 10 = [7]. The meter is now unit 7")
}

func TestANewNetworkAddressIsTriedFirst(t *testing.T) {
	r, _ := settableRig(t, networkBus)
	o, err := r.configure("port=5020", r.writes())
	if err != nil || o.Bus != "tcp://127.0.0.1:5020" || o.Note != "" {
		t.Errorf("%+v, %v", o, err)
	}

	r, _ = settableRig(t, networkBus)
	w := r.writes()
	w.Elsewhere = func(context.Context, busurl.Spec, func(*client.Conn) error) error { return errors.New("refused") }
	o, err = r.configure("port=5020", w)
	if err != nil || o.Bus != "tcp://127.0.0.1:502" || !strings.Contains(o.Note, "127.0.0.1:5020 yet") {
		t.Errorf("before it restarts: %+v, %v", o, err)
	}
}

func TestOnlyProceduresMayWrite(t *testing.T) {
	r, code := settableRig(t, serialBus)
	code[meter.StepInfo] = resetCounter
	_, err := holding(r, r.meter.Info)
	expectError(t, err, problem.Forbidden, "may write only in")
	r.expectRequests("")
}

func TestADriverWithoutSettingsSaysSo(t *testing.T) {
	r, code := settableRig(t, serialBus)
	delete(code, meter.StepSettings)
	_, err := holding(r, r.meter.Settings)
	expectError(t, err, problem.Invalid, "the driver of acme has no settings")
}

func TestCommandsAreChecked(t *testing.T) {
	r, _ := settableRig(t, serialBus)
	check := r.meter.Model.CheckCommand
	first := map[string]any{"tariff": 1.0}
	expectError(t, check("rest", first, true), problem.Invalid, `unknown command "rest"`)
	expectError(t, check("reset", nil, true), problem.Invalid, "reset needs the argument tariff")
	expectError(t, check("reset", map[string]any{"tariff": 3.0}, true), problem.Invalid, "tariff cannot be 3")
	expectError(t, check("reset", first, false), problem.Forbidden, "reset erases data")
	if err := check("reset", first, true); err != nil {
		t.Error(err)
	}
}

func TestAResetIsReadBack(t *testing.T) {
	r, _ := settableRig(t, serialBus)
	o, err := r.reset(meter.Writes{DryRun: true})
	if err != nil || len(o.Frames) != 1 || len(o.Changes) != 0 {
		t.Errorf("in a dry run: %+v, %v", o, err)
	}
	o, err = r.reset(r.writes())
	if err != nil || fmt.Sprint(o.Changes) != "[{energy_import 500 0}]" {
		t.Errorf("%+v, %v", o, err)
	}
}

func TestAResetThatIsIgnoredIsUnconfirmed(t *testing.T) {
	r, _ := settableRig(t, serialBus)
	r.device.intercept = nil
	_, err := r.reset(r.writes())
	expectError(t, err, problem.Unconfirmed, "energy_import still reads 500")
}

// The checksum is from pymodbus.
func TestDescribeGivesTheFrameOnTheWire(t *testing.T) {
	request := frame.Request{Unit: 1, Function: frame.WriteRegister, Address: 4115, Count: 1, Data: []byte{0, 2}}
	want := protocol.Frame{Hex: "01 06 10 13 00 02 FD 0E", Meaning: "unit 1: write register 4115 = [2]"}
	if got := meter.Describe(frame.RTU, request); got != want {
		t.Error(got)
	}
}
