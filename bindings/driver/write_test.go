package driver

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// procedure runs "NAME=VALUE…" or "COMMAND NAME=VALUE…", and returns the writes that went on the wire.
func (b *bench) procedure(line string, dryRun bool) (frames []string, outcome protocol.Outcome, err error) {
	words, m := strings.Fields(line), b.meter.Model
	writes := meter.Writes{
		DryRun: dryRun, Audit: func(_ frame.Request, send func() error) error { return send() },
		Elsewhere: func(ctx context.Context, s busurl.Spec, use func(*client.Conn) error) error {
			b.visited = s.Address
			return client.New(b.clock, b.line.Dial).Hold(ctx, s, use)
		},
	}
	ctx := protocol.WithTracer(b.t.Context(), func(e protocol.Event) {
		if e.Direction == protocol.Sent && strings.HasPrefix(e.Meaning, "write") {
			frames = append(frames, e.Hex[map[bool]int{true: 6}[b.spec.Framing == frame.TCP]:]) // without the transaction id
		}
	})
	err = b.bus.Hold(ctx, b.spec, func(c *client.Conn) error {
		command, isCommand := m.Commands[words[0]]
		if isCommand {
			args, err := command.Args.Parse("argument", words[1:])
			if err == nil {
				outcome, err = b.meter.Command(ctx, c, words[0], args, writes)
			}
			return err
		}
		values, err := m.Settings.Parse("setting", words)
		if err == nil {
			outcome, err = b.meter.Configure(ctx, c, values, writes)
		}
		return err
	})
	return frames, outcome, err
}

// The frames follow the manuals, and their checksums are from pymodbus. A serial
// simulated meter hears only its own speed and address, so reading back proves the move.
func TestProcedures(t *testing.T) {
	const herholdt, legrand = "rtu://port?baud=19200", "rtu://port?baud=19200&parity=even"
	unlock, save := "01 10 27 00 00 01 02 5A A5 0B 89", "01 10 26 00 00 01 02 00 0A 61 95"
	for _, c := range []struct {
		model, url string
		form       map[string]any
		do, after  string
		frames     []string
	}{
		{"herholdt-m3pro", "rtu://port", nil, "address=2 baud=19200", "2 rtu://port?baud=19200&parity=none", []string{"01 06 10 13 00 02 FD 0E", "02 06 10 10 4B 00 BA 0C"}},
		{"herholdt-m1pro-80a", herholdt, map[string]any{"order": "little"}, "format=float parity=odd stopbits=2", "1 rtu://port?baud=19200&parity=odd&stopbits=2", []string{"01 06 10 15 00 00 9C CE", "01 06 10 11 00 02 5C CE", "01 06 10 12 00 02 AC CE"}},
		{"herholdt-m3pro", herholdt, map[string]any{"mid": false}, "reset_counters counters=reactive", "", []string{"01 06 10 16 00 02 ED 0F"}},
		{"herholdt-interface", herholdt, nil, "format=integer", "", []string{"01 06 10 15 00 01 5D 0E"}},
		{"herholdt-interface", herholdt, nil, "address=9 baud=9600 protocol=ascii", "9 ascii://port?baud=9600&parity=none", []string{"01 06 10 13 00 09 BC C9", "01 06 10 10 25 80 97 FF", "01 06 10 0F 00 01 7C C9", "01 06 10 14 00 01 0C CE"}},
		{"legrand-emdx3", legrand, nil, "ct_ratio=100", "", []string{unlock, "01 10 01 00 00 01 02 00 64 B7 7B", unlock, save}},
		{"legrand-emdx3", legrand, nil, "demand_minutes=15 display_line_1=power", "", []string{unlock, "01 10 20 00 00 10 20 00 00 00 05 00 00 00 03 00 0A 00 00 00 00 00 00 00 01 00 01 00 03 00 00 00 03 00 02 00 04 00 00 3C 29", unlock, save}},
		{"legrand-emdx3", legrand, nil, "pulse_ms=100 pulse_weight=10 pulse_energy=active", "", []string{unlock, "01 10 22 00 00 18 30 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 01 00 03 00 00 ED E5", unlock, save}},
		{"legrand-emdx3", legrand, nil, "reset what=max_voltages", "", []string{unlock, "01 10 24 00 00 01 02 00 04 C3 91"}},
		{"legrand-emdx3", legrand, nil, "factory_defaults", "", []string{unlock, "01 10 28 00 00 01 02 00 0B 4F 95"}},
		{"finder-7e", herholdt, nil, "baud=38400", "1 rtu://port?baud=38400&parity=none", []string{"01 10 05 15 00 01 02 00 08 F0 53"}},
		{"finder-7e", herholdt, map[string]any{"set": 1.0}, "address=5 register_set=0", "5 rtu://port?baud=19200&parity=none", []string{"01 10 05 1E 00 02 04 00 00 00 05 8C 7C", "05 10 10 10 00 02 04 00 00 00 00 2A 53"}},
		{"finder-7e", herholdt, nil, "protocol=ascii", "1 ascii://port?baud=19200&parity=even&stopbits=2", []string{"01 10 05 14 00 01 02 00 00 F0 44"}},
		{"finder-7e", herholdt, nil, "register_set=1", "", []string{"01 10 10 0B 00 01 02 00 01 77 2A"}},
		{"finder-7e", herholdt, map[string]any{"variant": "1p-40a"}, "register_set=1", "", []string{"01 10 05 38 00 02 04 00 00 00 01 0F 8D"}},
		{"finder-7e", herholdt, nil, "start_partial counter=energy_import_partial", "", []string{"01 10 05 17 00 01 02 00 01 31 B7"}},
		{"finder-7e", herholdt, map[string]any{"set": 1.0}, "reset_partial counter=all", "", []string{"01 10 05 26 00 02 04 00 00 0A 03 08 6C"}},
		{"finder-7e", "tcp://meter", map[string]any{"mid": false}, "reset_counters counters=tariff_2", "", []string{"00 00 00 09 01 10 05 16 00 01 02 00 02"}},
		{"finder-7e", "tcp://meter", map[string]any{"set": 1.0}, "stop_partial counter=energy_export_partial", "", []string{"00 00 00 09 01 10 05 27 00 01 02 01 02"}},
		{"emu-professional", "tcp://127.0.0.1", nil, "port=5020", "1 tcp://127.0.0.1:5020", []string{"00 00 00 09 01 10 10 08 00 01 02 13 9C"}},
		{"emu-professional", "tcp://127.0.0.1", nil, "ip=127.0.0.9 gateway=127.0.0.254", "1 tcp://127.0.0.9:502", []string{"00 00 00 13 01 10 10 02 00 06 0C 7F 00 00 09 FF 00 00 00 7F 00 00 FE"}},
	} {
		b, _ := simulated(t, model(t, c.model), c.url, c.form)
		sent, planned, err := b.procedure(c.do, true)
		if err != nil || len(sent) > 0 || len(planned.Frames) != len(c.frames) || !strings.HasSuffix(planned.Frames[len(c.frames)-1].Hex, c.frames[len(c.frames)-1]) {
			t.Errorf("%s %s, dry: sent %v, planned %v, %v", c.model, c.do, sent, planned.Frames, err)
		}
		sent, outcome, err := b.procedure(c.do, false)
		if err != nil || !slices.Equal(sent, c.frames) || c.after != "" && fmt.Sprint(outcome.Unit, " ", outcome.Bus) != c.after {
			t.Errorf("%s %s: %v, now %d %s\n%s", c.model, c.do, err, outcome.Unit, outcome.Bus, strings.Join(sent, "\n"))
		}
		if moved := strings.TrimPrefix(c.after, "1 tcp://"); moved != c.after && b.visited != moved {
			t.Errorf("%s was read back at %q", c.do, b.visited)
		}
	}
}

func TestRefusedProcedures(t *testing.T) {
	for _, c := range []struct {
		model, do string
		writes    int
		code      problem.Code
		says      string
	}{
		{"herholdt-m3pro", "address=2 baud=57600", 0, problem.Invalid, "1200, 2400"},
		{"herholdt-m3pro", "address=248", 0, problem.Invalid, "1 to 247"},
		{"herholdt-m3pro", "addr3ss=2", 0, problem.Invalid, "did you mean"},
		{"herholdt-m3pro", "address=3", 0, problem.Conflict, "another device answers"},
		{"finder-7e", "address=3", 0, problem.Conflict, "another device answers"},
		{"herholdt-m3pro", "reset_counters counters=all", 1, problem.Exception, "illegal data value"},
		{"finder-7e", "reset_counters counters=all", 0, problem.Forbidden, "MID"},
		{"emu-professional", "ip=10.1", 0, problem.Invalid, "IPv4"},
		{"emu-professional", "netmask=255.0.255.0", 0, problem.Forbidden, "no subnet mask"},
	} {
		b, _ := simulated(t, model(t, c.model), map[bool]string{true: "tcp://gateway"}[c.model == "finder-7e"], nil)
		b.line.Add(wire.At(3, imageOf(t, "emu-professional", "all")))
		_, before := b.mustRead("energy_import")
		sent, _, err := b.procedure(c.do, false)
		if _, after := b.mustRead("energy_import"); len(sent) != c.writes || problem.CodeOf(err) != c.code || !strings.Contains(err.Error(), c.says) || number(after["energy_import"]) < number(before["energy_import"]) {
			t.Errorf("%s %s: %v after %v", c.model, c.do, err, sent)
		}
	}
}

func TestAWriteThatHasNoEffectIsUnconfirmed(t *testing.T) {
	b := imageOf(t, "legrand-emdx3", "CT 1").bench(t) // it accepts writes and forgets them
	if _, _, err := b.procedure("ct_ratio=40", false); problem.CodeOf(err) != problem.Unconfirmed || !strings.Contains(err.Error(), "reads back as 1 instead of 40") {
		t.Error(err)
	}
}

func TestAResetThatIsIgnoredIsUnconfirmed(t *testing.T) {
	b := imageOf(t, "herholdt-m3pro", "integer, big").bench(t)
	if _, _, err := b.procedure("reset_counters counters=active", false); problem.CodeOf(err) != problem.Unconfirmed || !strings.Contains(err.Error(), "energy_import still reads") {
		t.Error(err)
	}
}

func TestAProcedureThatFailsHalfwaySaysWhereTheMeterIs(t *testing.T) {
	im := imageOf(t, "herholdt-m3pro", "integer, big")
	b := im.bench(t)
	b.line.Add(wire.At(7, frame.HandlerFunc(func(frame.Request) ([]byte, error) {
		if len(im.writes) == 0 {
			return nil, frame.GatewayTarget
		}
		return nil, frame.IllegalValue
	})))
	if _, _, err := b.procedure("address=7 baud=38400", false); err == nil || !strings.Contains(err.Error(), "write register 4115 = [7]. The meter is now unit 7") {
		t.Error(err)
	}
}

func TestTheSimulatorObeysTheProcedures(t *testing.T) {
	write := func(m *sim.Meter, function frame.Function, address, value uint16) error {
		_, err := m.Serve(frame.Request{Function: function, Address: address, Count: 1, Data: frame.PackWords([]uint16{value})})
		return err
	}
	b, legrand := simulated(t, model(t, "legrand-emdx3"), "", nil)
	locked := write(legrand, 16, 0x100, 40)
	if write(legrand, 16, 0x2700, 0x5AA5) != nil || write(legrand, 16, 0x100, 40) != nil || locked == nil || write(legrand, 16, 0x2600, 0xA) == nil || b.info()["ct_ratio"] != 1.0 {
		t.Error("the Legrand takes a setting without both keys")
	}
	_, herholdt := simulated(t, model(t, "herholdt-interface"), "", nil)
	if write(herholdt, 6, 4115, 9) != nil || herholdt.Station().Unit != 1 || write(herholdt, 6, 4116, 1) != nil || herholdt.Station().Unit != 9 {
		t.Error("the interface does not move exactly at its restart")
	}
	b, finder := simulated(t, model(t, "finder-7e"), "", nil)
	if write(finder, 16, 0x516, 3) == nil {
		t.Error("a MID meter takes a reset")
	}
	partial := func(do string) float64 {
		if _, _, err := b.procedure(do+" counter=energy_import_partial", false); err != nil {
			t.Fatal(err)
		}
		b.clock.Advance(time.Hour)
		_, values := b.mustRead("energy_import_partial")
		return number(values["energy_import_partial"])
	}
	if reset, stopped, started := partial("reset_partial"), partial("stop_partial"), partial("start_partial"); reset <= 0 || reset > 1 || stopped-reset > 0.002 || started < stopped+0.05 {
		t.Error(reset, stopped, started)
	}
}
