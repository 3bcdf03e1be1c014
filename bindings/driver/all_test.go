package driver

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// forms returns each choice of a model in turn, the others staying at their defaults.
func forms(m *meter.Model) []map[string]any {
	list := []map[string]any{{}, {"load": "export"}}
	for _, name := range slices.Sorted(maps.Keys(m.Choices)) {
		for _, value := range m.Choices[name][1:] {
			list = append(list, map[string]any{name: value})
		}
	}
	return list
}

// Compiling a table refuses overlaps and wrong units, so every form is compiled here.
func TestEveryDriver(t *testing.T) {
	for _, m := range allModels(t) {
		t.Run(m.Name, func(t *testing.T) {
			if m.Title == "" || m.Basis == "" || len(images(t, m.Name)) == 0 {
				t.Error("it needs a title, a basis and an image")
			}
			for _, form := range forms(m) {
				b, _ := simulated(t, m, "", form)
				r, before := b.mustRead()
				for _, v := range r.Values {
					if q, _ := reading.Lookup(v.Quantity.Name); q != v.Quantity {
						t.Errorf("%s is not in the vocabulary", v.Quantity.Name)
					}
				}
				if before["power"] == "" || before["energy_import"] == "" {
					t.Errorf("%v lacks power or energy_import", form)
				}
				if v := before["voltage_l1"]; v != "" && math.Abs(number(v)-230) > 5 {
					t.Errorf("%v: the voltage is %s", form, v)
				}
				b.clock.Advance(48 * time.Hour)
				_, after := b.mustRead()
				rose := number(after["energy_import"]) > number(before["energy_import"])
				if !rose && form["load"] != "export" {
					t.Errorf("%v: energy goes from %s to %s", form, before["energy_import"], after["energy_import"])
				}
				b.info()
				if b.bus.Health().Timeouts > 0 {
					t.Errorf("%v: %+v", form, b.bus.Health())
				}
			}
		})
	}
}

func recognisers(t *testing.T, b *bench) (names []string) {
	for _, m := range allModels(t) {
		err := b.hold(func(c *client.Conn) error {
			info, err := (&meter.Meter{Model: m, Unit: 1, Clock: b.clock}).Recognise(t.Context(), c)
			if info != nil {
				names = append(names, m.Name)
			}
			return err
		})
		if err != nil && problem.CodeOf(err) != problem.Forbidden {
			t.Errorf("%s: %v", m.Name, err)
		}
	}
	return names
}

func TestNoModelIsMistakenForAnother(t *testing.T) {
	check := func(name, what string, b *bench, must bool) {
		names := recognisers(t, b)
		if len(names) > 1 || len(names) == 1 && names[0] != name || must && len(names) == 0 {
			t.Errorf("%s (%s) is taken for %v", name, what, names)
		}
	}
	for _, m := range allModels(t) {
		for _, form := range forms(m) {
			b, _ := simulated(t, m, "", form)
			check(m.Name, fmt.Sprint(form), b, false)
		}
	}
	for _, im := range allImages(t) {
		if im.failure == "" {
			check(im.model, im.name, im.bench(t), !im.unrecognised)
		}
	}
	for _, word := range []byte{0x00, 0xFF} {
		b := newBench(t, allModels(t)[0], "rtu://port")
		b.line.Add(wire.At(1, frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
			return slices.Repeat([]byte{word}, r.Function.Size(int(r.Count))), nil
		})))
		check("", fmt.Sprintf("a device of all %02X", word), b, false)
	}
}
