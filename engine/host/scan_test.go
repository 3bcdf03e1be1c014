package host

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
)

// scanned scans a simulated line that has some meters, each a model and its bus, by unit.
func scanned(t *testing.T, request protocol.ScanRequest, faults wire.Faults, meters map[uint8][2]string) string {
	r := newRig(t, "2026-01-01 00:00", yard(""))
	r.boot("2026-01-01 00:00", func(c *Config) { c.Simulate = true })
	session := r.Session()
	defer session.Close()
	must(r, session, api.AddMeter, api.Meter{Name: "keeps the line open", MeterOptions: api.MeterOptions{Bus: request.Bus}})
	l := r.lines.all()[0]
	l.wire = wire.New(wire.Config{Clock: r.clock, Faults: faults})
	l.Bus = client.New(r.clock, l.wire.Dial)
	for unit, m := range meters {
		if m[0] == "" {
			l.wire.Add(wire.At(unit, frame.HandlerFunc(func(q frame.Request) ([]byte, error) {
				if !q.Function.Reads() {
					t.Error("the scan writes")
				}
				return nil, frame.IllegalAddress
			})))
			continue
		}
		model, _, _ := library.Load(m[0])
		spec, _ := busurl.Parse(m[1])
		device, err := sim.New(t.Context(), sim.Config{Model: model, Unit: unit, Spec: spec, Clock: r.clock})
		if err != nil {
			t.Fatal(err)
		}
		l.wire.Add(device)
	}
	text := ""
	for _, f := range must(r, session, api.Scan, request).Found {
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
