package modbus

import (
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/protocol"
)

func TestSchemesAndAddresses(t *testing.T) {
	p := New(clock.System(), &library)
	if !p.HasScheme("rtu+tcp") || p.HasScheme("mbus") || !strings.Contains(p.URLForms(), "rtu://DEVICE") {
		t.Error(p.URLForms())
	}
	_, err := p.ParseURL("rtu://port?baud=fast")
	wantError(t, err, "baud")

	if usual, err := p.Address(nil); usual.Unit != 1 || err != nil {
		t.Error(usual, err)
	}
	for unit, valid := range map[int]bool{-1: false, 0: true, 255: true, 256: false} {
		if _, err := p.Address(&protocol.Address{Unit: unit}); (err == nil) != valid {
			t.Error(unit, err)
		}
	}
}

func TestModels(t *testing.T) {
	r := newRig(t)
	if names, err := r.protocol.ModelNames(); !slices.Contains(names, "finder-7e") {
		t.Error(names, err)
	}
	path := r.acme()
	acme, files, err := r.protocol.LoadModel(path)
	if err != nil || acme.Name() != "acme" || !slices.Equal(files, []string{path}) {
		t.Fatal(acme, files, err)
	}
	if names := acme.Quantities(r.ctx); !slices.Equal(names, []string{"power"}) {
		t.Error(names)
	}
	if none, _, err := r.protocol.LoadModel("acme"); none != nil || err == nil {
		t.Error(none, err)
	}
}

func TestMetersShareABusByTheirPortExceptOnSim(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		a, b   string
		shared bool
	}{
		{"rtu://port", "ascii://port?baud=1200", true},
		{"rtu://port", "rtu://other", false},
		{"tcp://localhost", "rtu+tcp://127.0.0.1:502", true},
		{"tcp://127.0.0.1", "tcp://127.0.0.1:503", false},
		{"sim://", "sim://", false},
	} {
		shared := r.protocol.BusKey(r.declare(c.a, 1, "")) == r.protocol.BusKey(r.declare(c.b, 2, ""))
		if shared != c.shared {
			t.Error(c)
		}
	}
}

func TestURLsFitIfTheirFramingAndSerialLineAgree(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		a, b string
		fit  bool
	}{
		{"rtu://port", "rtu://port?timeout=5s", true},
		{"rtu://port", "rtu://port?baud=1200", false},
		{"rtu://port", "ascii://port?databits=8&parity=none", false},
		{"tcp://127.0.0.1", "tcp://127.0.0.1?baud=1200", true},
		{"tcp://127.0.0.1", "rtu+tcp://127.0.0.1:502", false},
	} {
		if r.url(c.a).Fits(r.url(c.b)) != c.fit {
			t.Error(c)
		}
	}
}

func TestAURLInheritsWhatItLeavesOut(t *testing.T) {
	r := newRig(t)
	url := r.url("rtu://link?gap=1s").Over(r.url("rtu://port?baud=1200&gap=5s&unitGap=2s"))
	if url.Shortest() != "rtu://link?baud=1200&parity=none" {
		t.Error(url.Shortest())
	}
	if needs := url.Needs(); needs != (protocol.Needs{Gap: time.Second, UnitGap: 2 * time.Second}) {
		t.Error(needs)
	}
}
