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
	words := strings.Fields(line)
	m := b.meter.Model
	writes := meter.Writes{
		DryRun: dryRun,
		Audit:  func(_ frame.Request, send func() error) error { return send() },
		Elsewhere: func(ctx context.Context, s busurl.Spec, use func(*client.Conn) error) error {
			b.visited = s.Address
			return client.New(b.clock, b.line.Dial).Hold(ctx, s, use)
		},
	}
	ctx := protocol.WithTracer(b.t.Context(), func(e protocol.Event) {
		if e.Direction == protocol.Sent && strings.HasPrefix(e.Meaning, "write") {
			hex := e.Hex
			if b.spec.Framing == frame.TCP {
				hex = hex[len("00 00 "):] // without the transaction id
			}
			frames = append(frames, hex)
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
	const unlock, save = "01 10 27 00 00 01 02 5A A5 0B 89", "01 10 26 00 00 01 02 00 0A 61 95"
	for _, c := range []struct {
		model, url string
		form       map[string]any
		do, after  string
		frames     []string
	}{
		{
			model:  "herholdt-m3pro",
			url:    "rtu://port",
			do:     "address=2 baud=19200",
			after:  "2 rtu://port?baud=19200&parity=none",
			frames: []string{"01 06 10 13 00 02 FD 0E", "02 06 10 10 4B 00 BA 0C"},
		},
		{
			model: "herholdt-m1pro-80a",
			url:   herholdt,
			form:  map[string]any{"order": "little"},
			do:    "format=float parity=odd stopbits=2",
			after: "1 rtu://port?baud=19200&parity=odd&stopbits=2",
			frames: []string{
				"01 06 10 15 00 00 9C CE",
				"01 06 10 11 00 02 5C CE",
				"01 06 10 12 00 02 AC CE",
			},
		},
		{
			model:  "herholdt-m3pro",
			url:    herholdt,
			form:   map[string]any{"mid": false},
			do:     "reset_counters counters=reactive",
			frames: []string{"01 06 10 16 00 02 ED 0F"},
		},
		{
			model:  "herholdt-interface",
			url:    herholdt,
			do:     "format=integer",
			frames: []string{"01 06 10 15 00 01 5D 0E"},
		},
		{
			model: "herholdt-interface",
			url:   herholdt,
			do:    "address=9 baud=9600 protocol=ascii",
			after: "9 ascii://port?baud=9600&parity=none",
			frames: []string{
				"01 06 10 13 00 09 BC C9",
				"01 06 10 10 25 80 97 FF",
				"01 06 10 0F 00 01 7C C9",
				"01 06 10 14 00 01 0C CE",
			},
		},
		{
			model:  "legrand-emdx3",
			url:    legrand,
			do:     "ct_ratio=100",
			frames: []string{unlock, "01 10 01 00 00 01 02 00 64 B7 7B", unlock, save},
		},
		{
			model: "legrand-emdx3",
			url:   legrand,
			do:    "demand_minutes=15 display_line_1=power",
			frames: []string{
				unlock,
				"01 10 20 00 00 10 20 00 00 00 05 00 00 00 03 00 0A 00 00 00 00 00 00 00 01 00 01 00 03 " +
					"00 00 00 03 00 02 00 04 00 00 3C 29",
				unlock,
				save,
			},
		},
		{
			model: "legrand-emdx3",
			url:   legrand,
			do:    "pulse_ms=100 pulse_weight=10 pulse_energy=active",
			frames: []string{
				unlock,
				"01 10 22 00 00 18 30 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 " +
					"00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 01 00 03 00 00 ED E5",
				unlock,
				save,
			},
		},
		{
			model:  "legrand-emdx3",
			url:    legrand,
			do:     "reset what=max_voltages",
			frames: []string{unlock, "01 10 24 00 00 01 02 00 04 C3 91"},
		},
		{
			model:  "legrand-emdx3",
			url:    legrand,
			do:     "factory_defaults",
			frames: []string{unlock, "01 10 28 00 00 01 02 00 0B 4F 95"},
		},
		{
			model:  "finder-7e",
			url:    herholdt,
			do:     "baud=38400",
			after:  "1 rtu://port?baud=38400&parity=none",
			frames: []string{"01 10 05 15 00 01 02 00 08 F0 53"},
		},
		{
			model: "finder-7e",
			url:   herholdt,
			form:  map[string]any{"set": 1.0},
			do:    "address=5 register_set=0",
			after: "5 rtu://port?baud=19200&parity=none",
			frames: []string{
				"01 10 05 1E 00 02 04 00 00 00 05 8C 7C",
				"05 10 10 10 00 02 04 00 00 00 00 2A 53",
			},
		},
		{
			model:  "finder-7e",
			url:    herholdt,
			do:     "protocol=ascii",
			after:  "1 ascii://port?baud=19200&parity=even&stopbits=2",
			frames: []string{"01 10 05 14 00 01 02 00 00 F0 44"},
		},
		{
			model:  "finder-7e",
			url:    herholdt,
			do:     "register_set=1",
			frames: []string{"01 10 10 0B 00 01 02 00 01 77 2A"},
		},
		{
			model:  "finder-7e",
			url:    herholdt,
			form:   map[string]any{"variant": "1p-40a"},
			do:     "register_set=1",
			frames: []string{"01 10 05 38 00 02 04 00 00 00 01 0F 8D"},
		},
		{
			model:  "finder-7e",
			url:    herholdt,
			do:     "start_partial counter=energy_import_partial",
			frames: []string{"01 10 05 17 00 01 02 00 01 31 B7"},
		},
		{
			model:  "finder-7e",
			url:    herholdt,
			form:   map[string]any{"set": 1.0},
			do:     "reset_partial counter=all",
			frames: []string{"01 10 05 26 00 02 04 00 00 0A 03 08 6C"},
		},
		{
			model:  "finder-7e",
			url:    "tcp://meter",
			form:   map[string]any{"mid": false},
			do:     "reset_counters counters=tariff_2",
			frames: []string{"00 00 00 09 01 10 05 16 00 01 02 00 02"},
		},
		{
			model:  "finder-7e",
			url:    "tcp://meter",
			form:   map[string]any{"set": 1.0},
			do:     "stop_partial counter=energy_export_partial",
			frames: []string{"00 00 00 09 01 10 05 27 00 01 02 01 02"},
		},
		{
			model:  "emu-professional",
			url:    "tcp://127.0.0.1",
			do:     "port=5020",
			after:  "1 tcp://127.0.0.1:5020",
			frames: []string{"00 00 00 09 01 10 10 08 00 01 02 13 9C"},
		},
		{
			model: "emu-professional",
			url:   "tcp://127.0.0.1",
			do:    "ip=127.0.0.9 gateway=127.0.0.254",
			after: "1 tcp://127.0.0.9:502",
			frames: []string{
				"00 00 00 13 01 10 10 02 00 06 0C 7F 00 00 09 FF 00 00 00 7F 00 00 FE",
			},
		},
	} {
		b, _ := simulated(t, model(t, c.model), c.url, c.form)
		sent, planned, err := b.procedure(c.do, true)
		asPlanned := slices.EqualFunc(planned.Frames, c.frames, func(f protocol.Frame, want string) bool {
			return strings.HasSuffix(f.Hex, want)
		})
		if err != nil || len(sent) > 0 || !asPlanned {
			t.Errorf("%s %s, dry: sent %v, planned %v, %v", c.model, c.do, sent, planned.Frames, err)
		}
		sent, outcome, err := b.procedure(c.do, false)
		place := fmt.Sprint(outcome.Unit, " ", outcome.Bus)
		if err != nil || !slices.Equal(sent, c.frames) || c.after != "" && place != c.after {
			t.Errorf("%s %s: %v, now %s\n%s", c.model, c.do, err, place, strings.Join(sent, "\n"))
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
		url := "" // the factory's
		if c.model == "finder-7e" {
			url = "tcp://gateway"
		}
		b, _ := simulated(t, model(t, c.model), url, nil)
		b.line.Add(wire.At(3, imageOf(t, "emu-professional", "all")))
		_, before := b.mustRead("energy_import")
		sent, _, err := b.procedure(c.do, false)
		_, after := b.mustRead("energy_import")
		erased := number(after["energy_import"]) < number(before["energy_import"])
		if erased || len(sent) != c.writes || problem.CodeOf(err) != c.code || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s %s: %v after %v", c.model, c.do, err, sent)
		}
	}
}

func TestAResetThatIsIgnoredIsUnconfirmed(t *testing.T) {
	b := imageOf(t, "herholdt-m3pro", "integer, big").bench(t)
	_, _, err := b.procedure("reset_counters counters=active", false)
	if problem.CodeOf(err) != problem.Unconfirmed || !strings.Contains(err.Error(), "energy_import still reads") {
		t.Error(err)
	}
}

// takes reports whether a simulated meter accepts the write of one register.
func takes(m *sim.Meter, function frame.Function, address, value uint16) bool {
	data := frame.PackWords([]uint16{value})
	_, err := m.Serve(frame.Request{Function: function, Address: address, Count: 1, Data: data})
	return err == nil
}

func TestTheSimulatedLegrandNeedsItsKeyForEachWrite(t *testing.T) {
	b, legrand := simulated(t, model(t, "legrand-emdx3"), "", nil)
	if takes(legrand, 16, 0x100, 40) {
		t.Error("it takes a setting without the key")
	}
	if !takes(legrand, 16, 0x2700, 0x5AA5) || !takes(legrand, 16, 0x100, 40) {
		t.Error("it refuses a setting after the key")
	}
	if takes(legrand, 16, 0x2600, 0xA) || b.info()["ct_ratio"] != 1.0 {
		t.Error("it saves without a second key")
	}
}

func TestTheSimulatedInterfaceMovesAtItsRestart(t *testing.T) {
	_, herholdt := simulated(t, model(t, "herholdt-interface"), "", nil)
	if !takes(herholdt, 6, 4115, 9) || herholdt.Station().Unit != 1 {
		t.Error("it refuses an address, or moves at once")
	}
	if !takes(herholdt, 6, 4116, 1) || herholdt.Station().Unit != 9 {
		t.Error("it refuses to restart, or stays")
	}
}

func TestTheSimulatedFinderObeysItsCounterCommands(t *testing.T) {
	b, finder := simulated(t, model(t, "finder-7e"), "", nil)
	if takes(finder, 16, 0x516, 3) {
		t.Error("a MID meter takes a reset")
	}
	anHourAfter := func(command string) float64 {
		if _, _, err := b.procedure(command+" counter=energy_import_partial", false); err != nil {
			t.Fatal(err)
		}
		b.clock.Advance(time.Hour)
		_, values := b.mustRead("energy_import_partial")
		return number(values["energy_import_partial"])
	}
	reset := anHourAfter("reset_partial")
	stopped := anHourAfter("stop_partial")
	started := anHourAfter("start_partial")
	if reset <= 0 || reset > 1 || stopped-reset > 0.002 || started < stopped+0.05 {
		t.Error(reset, stopped, started)
	}
}
