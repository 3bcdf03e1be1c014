package driver

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

func imageOf(t *testing.T, model, name string) *image {
	list := images(t, model)
	return list[slices.IndexFunc(list, func(im *image) bool { return strings.HasPrefix(im.name, name) })]
}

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
	b, s := newBench(t, model(t, im.model), im.url, im.options...), &spy{Handler: im}
	b.line.Add(wire.At(1, s))
	return b, s
}

func userFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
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
			if differences(values, before.want) != "" && differences(values, after.want) != "" || moment == 0 && differences(values, after.want) != "" {
				t.Errorf("%v, at request %d: %s", c, moment, differences(values, after.want))
			}
		}
	}
}

func TestSteadyPlans(t *testing.T) {
	for _, c := range []struct{ model, image, patterns, want string }{
		{"herholdt-m3pro", "integer, big", "energy_import_t1 energy_import", "4131+4 4319+4 4115+3"}, // the format is checked last
		{"legrand-emdx3", "CT 1", "power", "4116+7 4608+6"},                                          // the sign comes with its value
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

func TestThePlanFollowsTheReplyDelay(t *testing.T) {
	path := userFile(t, "gap.js", `driver({name: "gap", table: {readable: [[0, 60]], registers: [["power", 0, "s32", "W"], ["energy_import", 40, "u32", "Wh"]]}})`)
	for delay, want := range map[time.Duration]string{5 * time.Millisecond: "0+2 40+2", 200 * time.Millisecond: "0+42"} {
		b := newBench(t, model(t, path), "rtu://port")
		s := &spy{Handler: frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
			return slices.Repeat([]byte{0, byte(r.Address)}, int(r.Count)), nil
		})}
		b.line = wire.New(wire.Config{Clock: b.clock, Pace: b.spec.Line, Delay: delay, Devices: []wire.Device{wire.At(1, s)}})
		b.bus = client.New(b.clock, b.line.Dial)
		b.mustRead()
		s.take()
		b.clock.Advance(time.Minute)
		if b.mustRead(); s.take() != want {
			t.Errorf("with a delay of %v the plan is not %s", delay, want)
		}
	}
}

func TestHolesAndLowerLimitsAreLearned(t *testing.T) {
	for _, faults := range []wire.Faults{{Hole: 4158}, {Hole: 4264, MaxRead: 30}, {MaxRead: 11}} {
		im := imageOf(t, "herholdt-m3pro", "integer, big")
		b := im.bench(t)
		b.line.SetFaults(faults)
		if _, values := b.mustRead(); differences(values, im.want) != "" {
			t.Errorf("%+v: %s", faults, differences(values, im.want))
		}
		learning := b.bus.Health().Exceptions
		if b.mustRead(); learning == 0 || b.bus.Health().Exceptions != learning {
			t.Errorf("%+v: %d refusals, then %d", faults, learning, b.bus.Health().Exceptions)
		}
	}
}

func TestOneRefusedValueCostsNoOther(t *testing.T) {
	im := imageOf(t, "emu-professional", "all")
	b := im.bench(t)
	b.line.SetFaults(wire.Faults{Hole: 4527})
	r, values, err := b.read()
	if err != nil || len(values) != len(im.want)-1 || len(r.Errors) != 1 || problem.CodeOf(r.Errors["power"]) != problem.Exception {
		t.Errorf("%d values, %v, %v", len(values), r.Errors, err)
	}
}

func TestAMeterThatRefusesEverythingIsSoonGivenUp(t *testing.T) {
	im := imageOf(t, "finder-7e", "three phases, set 0")
	b, s := spied(t, im)
	b.mustRead()
	s.take()
	s.Handler = frame.HandlerFunc(func(frame.Request) ([]byte, error) { return nil, frame.DeviceFailure })
	if _, _, err := b.read(); problem.CodeOf(err) != problem.Exception || len(s.requests) > 150 {
		t.Errorf("%v after %d requests", err, len(s.requests))
	}
	s.Handler = im
	b.mustRead()
	s.take()
	if b.mustRead(); len(s.requests) > 10 {
		t.Error("it is still read value by value:", s.take())
	}
}

func TestOnePassingRefusalChangesNoCoding(t *testing.T) {
	im := imageOf(t, "finder-7e", "one phase 80 A")
	b, s := spied(t, im)
	refused := false
	s.Handler = frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
		if r.Address == 0x51D && !refused {
			refused = true
			return nil, frame.IllegalAddress
		}
		return im.Serve(r)
	})
	if _, values := b.mustRead(); !refused || differences(values, im.want) != "" {
		t.Error(differences(values, im.want))
	}
}

func TestZerosCostNoExtraRequestsOnceProved(t *testing.T) {
	im := imageOf(t, "herholdt-interface", "new counter")
	im.url = "rtu://port?singleReads=true"
	b, s := spied(t, im)
	b.mustRead("energy_*_t*")
	s.take()
	b.mustRead("energy_*_t*")
	if requests := strings.Fields(s.take()); len(requests) != len(slices.Compact(slices.Sorted(slices.Values(requests)))) {
		t.Error(requests)
	}
}

func TestALongReadThatIsIgnoredIsShortened(t *testing.T) {
	im := imageOf(t, "herholdt-m3pro", "integer, big")
	b := im.bench(t)
	b.bus = client.New(b.clock, ignoring(b.line.Dial, 40))
	var values map[string]string
	for range 6 {
		_, values, _ = b.read()
	}
	if diff := differences(values, im.want); diff != "" {
		t.Error(diff)
	}
}

func TestSingleReadsCureZerosInBlocks(t *testing.T) {
	im := imageOf(t, "emu-professional", "all")
	im.url += "?singleReads=true"
	b := im.bench(t)
	b.line.SetFaults(wire.Faults{ZeroBlocks: true})
	if _, values := b.mustRead(); differences(values, im.want) != "" {
		t.Error(differences(values, im.want))
	}
}

func TestTheSerialNumberIsReadAgain(t *testing.T) {
	im := imageOf(t, "emu-professional", "all")
	b := im.bench(t)
	serial := func(wait time.Duration) string {
		b.clock.Advance(wait)
		im.words[3][4109]++
		r, _ := b.mustRead("power")
		return r.Serial
	}
	first, soon, later := serial(0), serial(time.Minute), serial(14*time.Minute)
	b.line.SetFaults(wire.Faults{Lost: 1})
	if _, values, err := b.read(); err == nil || len(values) > 0 {
		t.Error("a silent meter gives", values)
	}
	b.line.SetFaults(wire.Faults{})
	if got := []string{first, soon, later, serial(0)}; !slices.Equal(got, []string{"123457", "123457", "123459", "123460"}) {
		t.Error(got)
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

func TestSimulatedTotalsAgree(t *testing.T) {
	b, device := simulated(t, model(t, "emu-professional"), "", nil)
	wh := func(values map[string]string, names ...string) (sum int64) {
		for _, name := range names {
			sum += int64(number(values[name])*1000 + 0.5)
		}
		return sum
	}
	_, first := b.mustRead()
	last, integral := first, 0.0
	for range 24 * 60 {
		b.clock.Advance(time.Minute)
		_, v := b.mustRead("energy_import*", "power", "power_l*")
		if total := wh(v, "energy_import"); total < wh(last, "energy_import") || total != wh(v, "energy_import_t1", "energy_import_t2") ||
			total != wh(v, "energy_import_l1", "energy_import_l2", "energy_import_l3") || wh(v, "power") != wh(v, "power_l1", "power_l2", "power_l3") {
			t.Fatal(v)
		}
		last, integral = v, integral+number(v["power"])/60
	}
	if used := float64(wh(last, "energy_import") - wh(first, "energy_import")); used < 0.99*integral || used > 1.01*integral {
		t.Errorf("the counter rose by %v Wh, and the power adds up to %v", used, integral)
	}
	old, _ := b.mustRead()
	if err := device.Exchange(t.Context()); err != nil {
		t.Fatal(err)
	}
	b.clock.Advance(time.Hour)
	if r, v := b.mustRead(); r.Serial == old.Serial || number(v["energy_import"]) > 10 {
		t.Errorf("after an exchange: %s, %s kWh", r.Serial, v["energy_import"])
	}
}

func TestACaptureReplaysOnAnotherKindOfBus(t *testing.T) {
	for _, im := range []*image{imageOf(t, "finder-7e", "three phases, set 0"), images(t, "carlo-gavazzi-em340")[0]} {
		var capture sim.Capture
		b := im.bench(t)
		ctx := protocol.WithTracer(t.Context(), func(e protocol.Event) {
			if e.Answer != nil {
				capture.Reads = append(capture.Reads, *e.Answer)
			}
		})
		if err := b.bus.Hold(ctx, b.spec, func(c *client.Conn) error { _, err := b.meter.Read(ctx, c, nil); return err }); err != nil {
			t.Fatal(err)
		}
		replay := newBench(t, model(t, im.model), "tcp://meter")
		replay.line.Add(wire.At(1, capture.Handler()))
		if _, values := replay.mustRead(); differences(values, im.want) != "" {
			t.Error(im.model, differences(values, im.want))
		}
	}
}

// ignoring drops RTU reads of more than limit registers before any device hears them.
func ignoring(dial transport.Dialer, limit byte) transport.Dialer {
	return func(ctx context.Context, s transport.Spec) (transport.Link, error) {
		link, err := dial(ctx, s)
		return deafLink{link, limit}, err
	}
}

type deafLink struct {
	transport.Link
	limit byte
}

func (l deafLink) Write(p []byte) error {
	if p[5] > l.limit {
		return nil
	}
	return l.Link.Write(p)
}
