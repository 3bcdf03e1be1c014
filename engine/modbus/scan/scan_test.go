package scan

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
)

var library driver.Library

// scanned scans a simulated line that has some meters, each a model and its bus, by unit.
func scanned(t *testing.T, request protocol.ScanRequest, faults wire.Faults, meters map[uint8][2]string) string {
	virtual := clock.NewVirtual(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	line := wire.New(wire.Config{Clock: virtual, Faults: faults})
	for unit, m := range meters {
		if m[0] == "" {
			line.Add(wire.At(unit, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
				if !q.Function.Reads() {
					t.Error("the scan writes")
				}
				return nil, frame.IllegalAddress
			})))
			continue
		}
		model, _, _ := library.Load(m[0])
		spec, _ := busurl.Parse(m[1])
		device, err := sim.New(t.Context(), sim.Config{Model: model, Unit: unit, Spec: spec, Clock: virtual})
		if err != nil {
			t.Fatal(err)
		}
		line.Add(device)
	}
	builtIn, _ := library.All()
	spec, _ := busurl.Parse(request.Bus)
	result, err := Run(t.Context(), Config{
		ScanRequest: request,
		Client:      client.New(virtual, line.Dial),
		Spec:        spec,
		Clock:       virtual,
		BuiltIn:     builtIn,
		Hosted:      func(protocol.Address) bool { return false },
		Progress:    func(string) {},
	})
	if err != nil {
		t.Fatal(err)
	}
	text := ""
	for _, f := range result.Found {
		text += fmt.Sprintln(f.Bus, f.Unit, f.Model, f.Serial, f.AnyUnit)
	}
	return text
}

func TestScanFindsEachLineSetting(t *testing.T) {
	got := scanned(t, protocol.ScanRequest{Bus: "rtu://port", Units: []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 40}, AllLines: true}, wire.Faults{Echo: true}, map[uint8][2]string{
		2: {"finder-7e", "rtu://port?baud=38400"}, 3: {"legrand-emdx3", "rtu://port?baud=19200&parity=even"},
		40: {"herholdt-m1pro-40a", "rtu://port?baud=38400"}, 7: {},
	})
	want := `rtu://port?baud=9600&parity=none 7 unknown  false
rtu://port?baud=38400&parity=none 2 finder-7e 10000000 false
rtu://port?baud=19200&parity=even 3 legrand-emdx3  false
rtu://port?baud=38400&parity=none 40 herholdt-m1pro-40a  false
`
	if got != want {
		t.Error(got)
	}
}

func TestScanNoticesAMeterThatAnswersToEveryUnit(t *testing.T) {
	got := scanned(t, protocol.ScanRequest{Bus: "tcp://127.0.0.1", Units: []int{1, 2, 3}}, wire.Faults{}, map[uint8][2]string{9: {"emu-professional", "tcp://127.0.0.1"}})
	if got != "tcp://127.0.0.1:502 1 emu-professional 10000000 true\n" {
		t.Error(got)
	}
}

func TestScanComesBackForASlowMeter(t *testing.T) {
	got := scanned(t, protocol.ScanRequest{Bus: "rtu://port", Units: []int{1, 2, 3, 4, 5}}, wire.Faults{Late: 1, LateBy: time.Second}, map[uint8][2]string{1: {"finder-7e", "rtu://port"}})
	if got != "rtu://port?baud=9600&parity=none 1 finder-7e 10000000 false\n" {
		t.Error(got)
	}
}

func TestScanFindsMetersThatIgnoreTheRegistersTheyLack(t *testing.T) {
	for _, bus := range []string{"rtu://port", "rtu+tcp://127.0.0.1:1", "tcp://127.0.0.1:1"} {
		meters := map[uint8][2]string{
			1: {"finder-7e", bus}, 2: {"herholdt-m3pro", bus}, 3: {"carlo-gavazzi-em340", bus}, 4: {"eastron-sdm630", bus}, 50: {"abb-b23", bus},
		}
		request := protocol.ScanRequest{Bus: bus}
		for unit := 1; unit <= 60; unit++ {
			request.Units = append(request.Units, unit)
		}
		want := scanned(t, request, wire.Faults{}, meters)
		usual := scanned(t, request, wire.Faults{Silent: true}, meters)
		request.Thorough = true
		thorough := scanned(t, request, wire.Faults{Silent: true}, meters)
		if strings.Count(want, "\n") != 5 || thorough != want || strings.Count(usual, "\n") != 4 || !strings.HasPrefix(want, usual) {
			t.Errorf("of\n%sa scan finds\n%sand a thorough one\n%s", want, usual, thorough)
		}
	}
}

func TestScanListsOnceASelectiveMeterThatAnswersToEveryUnit(t *testing.T) {
	request := protocol.ScanRequest{Bus: "tcp://127.0.0.1", Units: []int{1, 2, 3}}
	got := scanned(t, request, wire.Faults{Silent: true}, map[uint8][2]string{9: {"emu-professional", request.Bus}})
	if got != "tcp://127.0.0.1:502 1 emu-professional 10000000 true\n" {
		t.Error(got)
	}
}
