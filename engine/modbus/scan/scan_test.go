package scan

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

var library driver.Library

// device is a meter of a model, with the settings of a bus. With no model it refuses every read.
type device struct {
	unit       uint8
	model, bus string
}

func (d device) simulate(t *testing.T, c clock.Clock) wire.Device {
	if d.model == "" {
		return wire.At(d.unit, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
			if !q.Function.Reads() {
				t.Error("the scan writes")
			}
			return nil, frame.IllegalAddress
		}))
	}
	model, _, _ := library.Load(d.model)
	spec, _ := busurl.Parse(d.bus)
	simulated, err := sim.New(t.Context(), sim.Config{Model: model, Unit: d.unit, Spec: spec, Clock: c})
	if err != nil {
		t.Fatal(err)
	}
	return simulated
}

// scanOf describes a scan of a simulated line, from unit 1 to the last.
func scanOf(t *testing.T, bus string, last int, faults wire.Faults, devices ...device) Config {
	virtual := clock.NewVirtual(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	line := wire.New(wire.Config{Clock: virtual, Faults: faults})
	for _, d := range devices {
		line.Add(d.simulate(t, virtual))
	}
	request := protocol.ScanRequest{Bus: bus}
	for unit := 1; unit <= last; unit++ {
		request.Units = append(request.Units, unit)
	}
	builtIn, _ := library.All()
	spec, _ := busurl.Parse(bus)
	return Config{
		ScanRequest: request,
		Client:      client.New(virtual, line.Dial),
		Spec:        spec,
		Clock:       virtual,
		BuiltIn:     builtIn,
		Hosted:      func(protocol.Address) bool { return false },
		Progress:    func(string) {},
	}
}

// found scans, and returns a line for each device.
func found(t *testing.T, c Config) (text string) {
	t.Helper()
	result, err := Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range result.Found {
		text += fmt.Sprintln(f.Bus, f.Unit, f.Model, f.Serial, f.AnyUnit)
	}
	return text
}

func TestScanFindsEachLineSetting(t *testing.T) {
	c := scanOf(t, "rtu://port", 9, wire.Faults{Echo: true},
		device{2, "finder-7e", "rtu://port?baud=38400"},
		device{3, "legrand-emdx3", "rtu://port?baud=19200&parity=even"},
		device{40, "herholdt-m1pro-40a", "rtu://port?baud=38400"},
		device{unit: 7},
	)
	c.Units = append(c.Units, 40)
	c.AllLines = true
	const want = `rtu://port?baud=9600&parity=none 7 unknown  false
rtu://port?baud=38400&parity=none 2 finder-7e 10000000 false
rtu://port?baud=19200&parity=even 3 legrand-emdx3  false
rtu://port?baud=38400&parity=none 40 herholdt-m1pro-40a  false
`
	if got := found(t, c); got != want {
		t.Error(got)
	}
}

func TestScanTriesTheLaterUnitsAtEverySettingIfTheFirstAreSilent(t *testing.T) {
	c := scanOf(t, "rtu://port", 9, wire.Faults{}, device{9, "finder-7e", "rtu://port?baud=19200"})
	c.AllLines = true
	if got := found(t, c); got != "rtu://port?baud=19200&parity=none 9 finder-7e 10000000 false\n" {
		t.Error(got)
	}
}

func TestScanListsOnceAMeterThatAnswersToEveryUnit(t *testing.T) {
	const bus = "tcp://127.0.0.1"
	for _, selective := range []bool{false, true} {
		c := scanOf(t, bus, 3, wire.Faults{Silent: selective}, device{9, "emu-professional", bus})
		if got := found(t, c); got != "tcp://127.0.0.1:502 1 emu-professional 10000000 true\n" {
			t.Error(selective, got)
		}
	}
}

func TestScanComesBackForASlowMeter(t *testing.T) {
	c := scanOf(t, "rtu://port", 5, wire.Faults{Late: 1, LateBy: time.Second}, device{1, "finder-7e", "rtu://port"})
	if got := found(t, c); got != "rtu://port?baud=9600&parity=none 1 finder-7e 10000000 false\n" {
		t.Error(got)
	}
}

func TestScanFindsMetersThatIgnoreTheRegistersTheyLack(t *testing.T) {
	for _, bus := range []string{"rtu://port", "rtu+tcp://127.0.0.1:1", "tcp://127.0.0.1:1"} {
		scan := func(faults wire.Faults, thorough bool) string {
			c := scanOf(t, bus, 60, faults,
				device{1, "finder-7e", bus},
				device{2, "herholdt-m3pro", bus},
				device{3, "carlo-gavazzi-em340", bus},
				device{4, "eastron-sdm630", bus},
				device{50, "abb-b23", bus},
			)
			c.Thorough = thorough
			return found(t, c)
		}
		all := scan(wire.Faults{}, false)
		if thorough := scan(wire.Faults{Silent: true}, true); thorough != all || strings.Count(all, "\n") != 5 {
			t.Errorf("of\n%sa thorough scan finds\n%s", all, thorough)
		}
		usual := scan(wire.Faults{Silent: true}, false)
		if strings.Count(usual, "\n") != 4 || !strings.HasPrefix(all, usual) {
			t.Errorf("of\n%sa scan finds\n%s", all, usual)
		}
	}
}

func TestScanLooksForANamedModelAtEveryUnit(t *testing.T) {
	const bus = "rtu://port"
	c := scanOf(t, bus, 50, wire.Faults{Silent: true}, device{1, "finder-7e", bus}, device{50, "abb-b23", bus})
	abb, _, _ := library.Load("abb-b23")
	c.Named = []*meter.Model{abb}
	result, err := Run(t.Context(), c)
	if err != nil || len(result.Found) != 2 || result.Found[1].Model != "abb-b23" || !result.Unsearched {
		t.Error(result, err)
	}
}

// garbling answers each request with a refusal from unit 1, whose CRC should be C0 F1.
type garbling struct {
	clock clock.Clock
	reply []byte
}

func (g *garbling) Write([]byte) error {
	g.reply = []byte{0x01, 0x83, 0x02, 0xC0, 0x00}
	return nil
}

func (g *garbling) Read(p []byte, wait time.Duration) (int, error) {
	if len(g.reply) == 0 {
		return 0, g.clock.Sleep(context.Background(), wait)
	}
	n := copy(p, g.reply)
	g.reply = g.reply[n:]
	return n, nil
}

func (*garbling) Close() error { return nil }

func TestScanKeepsGarbledRepliesApart(t *testing.T) {
	c := scanOf(t, "rtu://port", 1, wire.Faults{})
	c.Client = client.New(c.Clock, func(context.Context, transport.Spec) (transport.Link, error) {
		return &garbling{clock: c.Clock}, nil
	})
	result, err := Run(t.Context(), c)
	if err != nil || len(result.Found) != 0 || len(result.Garbled) != 1 {
		t.Fatal(result, err)
	}
	if garbled := result.Garbled[0]; garbled.Unit != 1 || !strings.Contains(garbled.Note, "fails its checksum") {
		t.Error(garbled)
	}
}

func TestScanThatIsCutShortKeepsWhatItHasFound(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c := scanOf(t, "rtu://port", 3, wire.Faults{}, device{unit: 1}, device{unit: 3})
	c.Progress = func(line string) {
		if strings.Contains(line, "(2 of 3)") {
			cancel()
		}
	}
	if result, err := Run(ctx, c); problem.CodeOf(err) != problem.Cancelled || len(result.Found) != 1 {
		t.Error(result, err)
	}
}

func TestScanEndsIfThePortCannotBeOpened(t *testing.T) {
	for _, bus := range []string{"rtu://port", "tcp://127.0.0.1"} {
		c := scanOf(t, bus, 3, wire.Faults{})
		c.Client = client.New(c.Clock, func(context.Context, transport.Spec) (transport.Link, error) {
			return nil, problem.New(problem.Unreachable, "it is unplugged")
		})
		if _, err := Run(t.Context(), c); problem.CodeOf(err) != problem.Unreachable {
			t.Error(bus, err)
		}
	}
}

func TestScanRefusesWhatCannotWork(t *testing.T) {
	for bus, reason := range map[string]string{"sim://": "has no meters", "tcp://127.0.0.1": "only a serial port"} {
		c := scanOf(t, bus, 1, wire.Faults{})
		c.AllLines = true
		if _, err := Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), reason) {
			t.Error(bus, err)
		}
	}
}
