package driver

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// spy lets a test see and replace what a meter answers.
type spy struct {
	frame.Handler
	requests []string
	before   func()
}

func (s *spy) Serve(r frame.Request) ([]byte, error) {
	s.requests = append(s.requests, fmt.Sprintf("%d+%d", r.Address, r.Count))
	if s.before != nil {
		s.before()
	}
	return s.Handler.Serve(r)
}

func (s *spy) take() string {
	defer func() { s.requests = nil }()
	return strings.Join(s.requests, " ")
}

func spied(t *testing.T, im *image) (*bench, *spy) {
	b := newBench(t, model(t, im.model), im.url, im.options...)
	s := &spy{Handler: im}
	b.line.Add(wire.At(1, s))
	return b, s
}

func TestASettingThatChangesAtAnyMomentGivesNoOldValue(t *testing.T) {
	for _, c := range [][3]string{
		{"herholdt-m3pro", "integer, big", "float, big"},
		{"herholdt-interface", "TA, float, little", "SE"},
		{"herholdt-interface", "new counter", "floats with the low byte first"},
		{"legrand-emdx3", "CT 1", "CT 5000"},
		{"finder-7e", "three phases, set 0", "one phase 40 A, set 1"},
		{"finder-7e", "one phase 40 A, set 1", "one phase 80 A, set 0"},
	} {
		for moment := range 6 {
			before, after := imageOf(t, c[0], c[1]), imageOf(t, c[0], c[2])
			b, s := spied(t, before)
			b.mustRead()
			s.take()
			s.before = func() {
				if len(s.requests) > moment {
					s.Handler = after
				}
			}
			_, values := b.mustRead()
			allNew := differences(values, after.want) == ""
			allOld := differences(values, before.want) == "" && moment > 0
			if !allNew && !allOld {
				t.Errorf("%v, at request %d: %s", c, moment, differences(values, after.want))
			}
		}
	}
}

func TestSteadyPlans(t *testing.T) {
	for _, c := range []struct{ model, image, patterns, want string }{
		// The format is checked last.
		{"herholdt-m3pro", "integer, big", "energy_import_t1 energy_import", "4131+4 4319+4 4115+3"},
		// The sign comes with its value.
		{"legrand-emdx3", "CT 1", "power", "4116+7 4608+6"},
		{"legrand-emdx3", "CT 1", "energy_import voltage_l1", "4096+2 5376+4 4608+6"},
		{"emu-professional", "all", "energy_import energy_export energy_export_t1", "4201+84 4309+4"},
	} {
		b, s := spied(t, imageOf(t, c.model, c.image))
		b.mustRead(strings.Fields(c.patterns)...)
		s.take()
		b.clock.Advance(time.Minute)
		b.mustRead(strings.Fields(c.patterns)...)
		if got := s.take(); got != c.want {
			t.Errorf("%s %s: %s", c.model, c.patterns, got)
		}
	}
}

func TestZerosCostNoExtraRequestsOnceProved(t *testing.T) {
	im := imageOf(t, "herholdt-interface", "new counter")
	im.url = "rtu://port?singleReads=true"
	b, s := spied(t, im)
	b.mustRead("energy_*_t*")
	s.take()
	b.mustRead("energy_*_t*")
	requests := strings.Fields(s.take())
	distinct := slices.Compact(slices.Sorted(slices.Values(requests)))
	if len(requests) != len(distinct) {
		t.Error(requests)
	}
}

func TestASignThatIsNeitherFailsItsValueAlone(t *testing.T) {
	im := imageOf(t, "legrand-emdx3", "CT 1")
	im.words[3][0x101A] = 7
	r, values, _ := im.bench(t).read("power", "power_l1")
	if len(values) != 1 || problem.CodeOf(r.Errors["power"]) != problem.BadValue {
		t.Error(values, r.Errors)
	}
}

func TestACaptureReplaysOnAnotherKindOfBus(t *testing.T) {
	for _, im := range []*image{imageOf(t, "finder-7e", "three phases, set 0"), imageOf(t, "carlo-gavazzi-em340", "")} {
		var capture sim.Capture
		b := im.bench(t)
		ctx := protocol.WithTracer(t.Context(), func(e protocol.Event) {
			if e.Answer != nil {
				capture.Reads = append(capture.Reads, *e.Answer)
			}
		})
		err := b.bus.Hold(ctx, b.spec, func(c *client.Conn) error {
			_, err := b.meter.Read(ctx, c, nil)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		replay := newBench(t, model(t, im.model), "tcp://meter")
		replay.line.Add(wire.At(1, capture.Handler()))
		if _, values := replay.mustRead(); differences(values, im.want) != "" {
			t.Error(im.model, differences(values, im.want))
		}
	}
}
