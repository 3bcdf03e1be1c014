package modbus

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"meterhost/engine/protocol"
)

// The Herholdt has its address in register 0x1013, and resets its counters at 0x1016.
const (
	herholdtBus   = "rtu://port?baud=19200"
	herholdtReset = 0x1016
	moveToUnit7   = "01 06 10 13 00 07 3D 0D"
)

func (r *rig) herholdt() (protocol.Meter, protocol.Configurable) {
	m := r.install(r.declare(herholdtBus, 1, "herholdt-m3pro"))
	return m, m.(protocol.Configurable)
}

func TestAMeterIsFollowedToItsNewUnitAndBaudRate(t *testing.T) {
	r := newRig(t)
	m, configurable := r.herholdt()
	p := protocol.Procedure{Values: map[string]any{"address": 7.0, "baud": 9600.0}}
	outcome, err := configurable.Configure(r.ctx, p, r)
	if err != nil || !outcome.Moved || len(r.audited) != len(outcome.Frames) {
		t.Fatal(outcome, err, r.audited)
	}
	if m.Address().Unit != 7 || m.URL().Shortest() != "rtu://port?baud=9600&parity=none" {
		t.Error(m.Address(), m.URL().Shortest())
	}
	if settings, err := configurable.Settings(r.ctx); settings["address"] != 7.0 {
		t.Error(settings, err)
	}
}

func TestADryRunNeedsNoPermissionAndMovesNothing(t *testing.T) {
	r := newRig(t)
	r.forbidden = errors.New("forbidden")
	m, configurable := r.herholdt()
	p := protocol.Procedure{Values: map[string]any{"address": 7.0}}
	_, err := configurable.Configure(r.ctx, p, r)
	wantError(t, err, "forbidden")
	r.wantSent("")

	p.DryRun = true
	outcome, err := configurable.Configure(r.ctx, p, r)
	if err != nil || outcome.Frames[0].Hex != moveToUnit7 {
		t.Fatal(outcome, err)
	}
	if outcome.Moved || m.Address().Unit != 1 || r.audited != nil {
		t.Error(outcome, m.Address(), r.audited)
	}
}

func TestAProcedureIsCheckedBeforeAnythingIsSent(t *testing.T) {
	r := newRig(t)
	_, configurable := r.herholdt()
	_, err := configurable.Configure(r.ctx, protocol.Procedure{Values: map[string]any{"address": 248.0}}, r)
	wantError(t, err, "247")
	reset := protocol.Procedure{Command: "reset_counters", Values: map[string]any{"counters": "active"}}
	_, err = configurable.Command(r.ctx, reset, r)
	wantError(t, err, "erases data")
	r.wantSent("")
}

func TestACommandIsAudited(t *testing.T) {
	r := newRig(t)
	m := r.install(r.declare("tcp://127.0.0.1", 3, "finder-7e")).(protocol.Configurable)
	reset := protocol.Procedure{Command: "reset_partial", Values: map[string]any{"counter": "all"}, Confirm: true}
	outcome, err := m.Command(r.ctx, reset, r)
	if err != nil || outcome.Moved || len(r.audited) != 1 {
		t.Fatal(outcome, err, r.audited)
	}
	if w := r.audited[0]; w.Bus != "tcp://127.0.0.1:502" || w.Frame != outcome.Frames[0] {
		t.Error(w)
	}
}

func TestAMeterIsReadBackAtItsNewNetworkAddress(t *testing.T) {
	for bus, visits := range map[string][]string{
		"tcp://127.0.0.1": {"tcp://127.0.0.1:503"},
		// The new address is another name for this port, so a visit would wait for ever.
		"tcp://localhost:503": nil,
	} {
		r := newRig(t)
		m := r.install(r.declare(bus, 1, "emu-professional"))
		// Register 4098 has its IP address, which is to differ from the one that it then gets.
		otherIP := protocol.RawRequest{Function: 16, Address: 4098, Count: 2, Data: []byte{127, 0, 0, 2}}
		if _, err := m.(protocol.Registers).Raw(r.ctx, otherIP, r); err != nil {
			t.Fatal(err)
		}
		p := protocol.Procedure{Values: map[string]any{"ip": "127.0.0.1", "port": 503.0}}
		_, err := m.(protocol.Configurable).Configure(r.ctx, p, r)
		if err != nil || !slices.Equal(r.visited, visits) {
			t.Error(bus, r.visited, err)
		}
	}
}

func (r *rig) raw(d protocol.Declaration, request protocol.RawRequest) ([]byte, error) {
	return r.attach(d).(protocol.Registers).Raw(r.ctx, request, r)
}

func TestRawReadsAreFreeAndRawWritesGuarded(t *testing.T) {
	r := newRig(t)
	r.answer(1, 0xAB, 0xCD)
	d := r.declare("rtu://port", 1, "")
	write := protocol.RawRequest{Function: 6, Address: 1, Count: 1, Data: []byte{0, 3}}

	r.forbidden = errors.New("forbidden")
	_, err := r.raw(d, write)
	wantError(t, err, "forbidden")
	_, err = r.raw(d, protocol.RawRequest{Function: 3, Count: 126})
	wantError(t, err, "one request takes 1 to 125")
	r.wantSent("")

	data, err := r.raw(d, protocol.RawRequest{Function: 3, Count: 2})
	if err != nil || !bytes.Equal(data, []byte{0xAB, 0xCD, 0xAB, 0xCD}) {
		t.Error(data, err)
	}
	r.wantSent("01 03 00 00 00 02 C4 0B")

	r.forbidden = nil
	if _, err := r.raw(d, write); err != nil || len(r.audited) != 1 {
		t.Fatal(err, r.audited)
	}
	r.wantSent("01 06 00 01 00 03 98 0B")
	if w := r.audited[0]; w.Frame.Hex != "01 06 00 01 00 03 98 0B" || w.Bus != "rtu://port?baud=9600&parity=none" {
		t.Error(w)
	}
}

func TestARawWriteThatMayEraseNeedsConfirming(t *testing.T) {
	twoAt := func(address uint16) protocol.RawRequest {
		return protocol.RawRequest{Function: 16, Address: address, Count: 2, Data: make([]byte, 4)}
	}
	confirmed := twoAt(herholdtReset)
	confirmed.Confirm = true
	coil := protocol.RawRequest{Function: 5, Address: herholdtReset, Count: 1, Data: []byte{1}}
	for _, c := range []struct {
		name    string
		unit    int
		model   string
		request protocol.RawRequest
		refused bool
	}{
		{"the first register", 1, "herholdt-m3pro", twoAt(herholdtReset), true},
		{"the last register", 1, "herholdt-m3pro", twoAt(herholdtReset - 1), true},
		{"just below", 1, "herholdt-m3pro", twoAt(herholdtReset - 2), false},
		{"just above", 1, "herholdt-m3pro", twoAt(herholdtReset + 1), false},
		{"confirmed", 1, "herholdt-m3pro", confirmed, false},
		{"a coil", 1, "herholdt-m3pro", coil, false},
		{"another model", 1, "finder-7e", twoAt(herholdtReset), false},
		{"no model", 1, "", twoAt(herholdtReset), true},
		{"a broadcast", 0, "finder-7e", twoAt(herholdtReset), true},
	} {
		r := newRig(t)
		r.answer(1, 0)
		_, err := r.raw(r.declare("rtu://port", c.unit, c.model), c.request)
		if c.refused {
			wantError(t, err, "writing register 4118 erases data")
			r.wantSent("")
		} else if err != nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}

func TestWideRegistersAreCountedAsTheDeviceDoes(t *testing.T) {
	r := newRig(t)
	d := r.declare("rtu://port?registerBytes=4&retries=0", 1, "")
	// No device answers, since only the request matters.
	_, _ = r.raw(d, protocol.RawRequest{Function: 16, Address: 5, Count: 2, Data: []byte{0, 1, 0, 2}})
	r.wantSent("01 10 00 05 00 01 04 00 01 00 02 E3 A2")
}
