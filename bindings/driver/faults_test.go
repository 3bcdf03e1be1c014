package driver

import (
	"context"
	"maps"
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// These tests read the built-in models over lines that misbehave.

func TestAnInverterOnTheLineChangesNoValue(t *testing.T) {
	for _, c := range []struct{ model, image string }{
		{"eastron-sdm630", ""},
		{"finder-7e", "three phases, set 0"},
		{"carlo-gavazzi-em340", ""},
		{"legrand-emdx3", "CT 1"},
	} {
		for _, options := range []string{"", "?singleReads=true"} {
			im := imageOf(t, c.model, c.image)
			im.url = "rtu+tcp://127.0.0.1:1" + options
			b := newBench(t, model(t, im.model), im.url, im.options...)
			b.line = wire.New(wire.Config{Clock: b.clock, Pace: b.spec.Line, Delay: 20 * time.Millisecond})
			b.line.Add(wire.At(1, im))
			b.bus = client.New(b.clock, b.line.Dial)
			b.line.SetFaults(wire.Faults{Master: 237 * time.Millisecond, Unseen: true})
			whole := 0
			for range 18 {
				_, values, _ := b.poll()
				for name, value := range values {
					if value != im.want[name] {
						t.Fatalf("%s%s: %s is %s, want %s", c.model, options, name, value, im.want[name])
					}
				}
				if len(values) == len(im.want) {
					whole++
				}
			}
			if whole < 16 || b.bus.Trouble() == nil {
				t.Errorf("%s%s: %d of 18 readings are whole, %v", c.model, options, whole, b.bus.Trouble())
			}
		}
	}
}

func TestADeadMeterIsNotSearchedInEveryPoll(t *testing.T) {
	for _, name := range []string{"eastron-sdm630", "sunspec-meter", "finder-7e", "dzg-dvh4013"} {
		b := newBench(t, model(t, name), "rtu://port")
		for range 60 {
			_, _, err := b.poll()
			if problem.CodeOf(err) != problem.Timeout || !strings.Contains(err.Error(), "no reply") {
				t.Fatal(name, err)
			}
		}
		if requests := b.bus.Health().Requests; requests > 90 {
			t.Errorf("%s: %d requests in 60 polls", name, requests)
		}
	}
}

// A meter that refuses a register and one that ignores it must give the same values.
func TestEveryImageReadsTheSameIfRefusalsAreSilent(t *testing.T) {
	for _, im := range allImages(t) {
		if im.failure != "" {
			continue
		}
		b := im.bench(t)
		b.line.SetFaults(wire.Faults{Silent: true})
		// One that lacks many registers takes a second poll to find them all.
		for poll := range 3 {
			r, values, err := b.poll()
			want := maps.Clone(im.want)
			maps.DeleteFunc(want, func(name, _ string) bool { return poll == 0 && r.Errors[name] != nil })
			if err != nil || differences(values, want) != "" {
				t.Errorf("%s (%s), poll %d: %v, %s", im.model, im.name, poll, err, differences(values, want))
			}
		}
	}
}

func TestLostFramesAreNotTakenForMissingRegisters(t *testing.T) {
	im := imageOf(t, "finder-7e", "one phase 80 A")
	b := im.bench(t)
	b.line.SetFaults(wire.Faults{Lost: 0.2})
	for range 500 {
		r, values, err := b.poll()
		for name, want := range im.want {
			got, present := values[name]
			explained := !present && (err != nil || r.Errors[name] != nil)
			if got != want && !explained {
				t.Fatalf("%s is %q", name, got)
			}
		}
	}
	b.line.SetFaults(wire.Faults{})
	b.clock.Advance(15 * time.Minute)
	if _, values, err := b.poll(); err != nil || differences(values, im.want) != "" {
		t.Error(err, differences(values, im.want))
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
		b.mustRead()
		if learning == 0 || b.bus.Health().Exceptions != learning {
			t.Errorf("%+v: %d refusals, then %d", faults, learning, b.bus.Health().Exceptions)
		}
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

func TestSingleReadsCureZerosInBlocks(t *testing.T) {
	im := imageOf(t, "emu-professional", "all")
	im.url += "?singleReads=true"
	b := im.bench(t)
	b.line.SetFaults(wire.Faults{ZeroBlocks: true})
	if _, values := b.mustRead(); differences(values, im.want) != "" {
		t.Error(differences(values, im.want))
	}
}
