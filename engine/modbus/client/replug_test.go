package client

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// lineOf returns a line with one meter, whose registers all hold a value.
func lineOf(value byte) *wire.Line {
	device := wire.At(1, frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
		return slices.Repeat([]byte{0, value}, int(r.Count)), nil
	}))
	faults := wire.Faults{OneConnection: true}
	return wire.New(wire.Config{Clock: clock.System(), Devices: []wire.Device{device}, Faults: faults})
}

// namedBus is a bus by one name, on real ports.
type namedBus struct {
	*Bus
	t    *testing.T
	spec busurl.Spec
}

// namer returns a maker of buses that share their ports.
func namer(t *testing.T) func(url string) namedBus {
	ports := NewPorts(clock.System(), transport.Dial, transport.Locate)
	return func(url string) namedBus {
		spec, err := busurl.Parse(url + "?timeout=20s&retries=0")
		if err != nil {
			t.Fatal(err)
		}
		b := ports.NewBus()
		t.Cleanup(b.Close)
		return namedBus{b, t, spec}
	}
}

func (b namedBus) read() (value byte, _ error) {
	err := b.Hold(b.t.Context(), b.spec, func(c *Conn) error {
		data, err := c.Do(b.t.Context(), holding(1, 0, 1))
		if err == nil {
			value = data[1]
		}
		return err
	})
	return value, err
}

func (b namedBus) expect(want byte) {
	b.t.Helper()
	got, err := b.read()
	if got != want || err != nil {
		b.t.Fatalf("%s gives %d, want %d (%v)", b.spec.Address, got, want, err)
	}
}

// plugIn returns a new device with a meter whose registers hold a value.
func plugIn(t *testing.T, value byte) (far *os.File, device string) {
	far, device = testkit.Pty(t)
	spec, _ := busurl.Parse("rtu://" + device)
	go func() {
		_ = lineOf(value).Serve(t.Context(), transport.NewStream(far), spec) // it ends with the pty
	}()
	return far, device
}

func point(t *testing.T, link, device string) {
	t.Helper()
	if err := errors.Join(os.RemoveAll(link), os.Symlink(device, link)); err != nil {
		t.Fatal(err)
	}
}

func TestNamesThatSwapTheirDevicesAreFollowed(t *testing.T) {
	dir := t.TempDir()
	a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
	_, first := plugIn(t, 1)
	_, second := plugIn(t, 2)
	point(t, a, first)
	point(t, b, second)
	bus := namer(t)
	busA, busB := bus("rtu://"+a), bus("rtu://"+b)
	busA.expect(1)
	busB.expect(2)

	point(t, a, second)
	point(t, b, first)
	bus("rtu://" + b).expect(1) // a newcomer, while the others still hold their old ports
	busA.expect(2)
	busB.expect(1)
	bus("rtu://" + first).expect(1)
}

func TestANameThatAppearsLaterSharesItsPort(t *testing.T) {
	link := filepath.Join(t.TempDir(), "by-id")
	_, device := plugIn(t, 1)
	bus := namer(t)
	late, direct := bus("rtu://"+link), bus("rtu://"+device)
	if _, err := late.read(); err == nil {
		t.Fatal("a missing adapter is read")
	}
	direct.expect(1)
	point(t, link, device)
	late.expect(1)
	direct.expect(1)
	if opened := late.Health().Connects + direct.Health().Connects; opened != 1 {
		t.Errorf("the port was opened %d times", opened)
	}
}

func TestLocalhostAndItsAddressAreOneGateway(t *testing.T) {
	spec, _ := busurl.Parse("tcp://127.0.0.1:0")
	server, err := lineOf(1).Listen(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	_, port, _ := net.SplitHostPort(server.Spec.Address)
	bus := namer(t)
	var opened int64
	for _, host := range []string{"localhost", "127.0.0.1", "LOCALHOST", "[::ffff:127.0.0.1]"} {
		b := bus("tcp://" + host + ":" + port)
		b.expect(1)
		opened += b.Health().Connects
	}
	if opened != 1 {
		t.Errorf("%d connections", opened)
	}
}

func TestALateReplyFollowsItsAdapterToAnotherDeviceNumber(t *testing.T) {
	r := newRig(t, "rtu://ttyX?retries=0", wire.Faults{}, 1)
	r.mustRead(1, 0)
	r.once = &wire.Faults{Late: 1, LateBy: 3 * time.Second}
	if err := r.read(1, 100); err == nil {
		t.Fatal("the reply was not late")
	}
	r.replug()
	for address := uint16(200); r.read(1, address) != nil; address++ {
		if address > 210 {
			t.Fatal("no recovery")
		}
	}
}

func TestAnAdapterThatIsMissingVanishesAndReturns(t *testing.T) {
	link := filepath.Join(t.TempDir(), "adapter")
	b := namer(t)("rtu://" + link)
	b.Bus = New(clock.System(), transport.Dial)
	defer b.Close()
	for range 2 {
		if _, err := b.read(); problem.CodeOf(err) != problem.Unreachable || !says(err, "plugged in") {
			t.Fatalf("without the adapter: %v", err)
		}
		far, device := plugIn(t, 7)
		point(t, link, device)
		b.expect(7)
		if err := errors.Join(far.Close(), os.Remove(link)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAGatewayWithOneConnectionReboots(t *testing.T) {
	b := namer(t)("tcp://127.0.0.1:0")
	gateway := lineOf(7)
	for boot := range int64(2) {
		server, err := gateway.Listen(t.Context(), b.spec)
		if err != nil {
			t.Fatal(err)
		}
		b.spec = server.Spec
		b.expect(7)
		b.expect(7)
		if err := server.Close(); err != nil || b.Health().Connects != boot+1 {
			t.Fatalf("%v, %+v", err, b.Health())
		}
	}
}

func TestWithAnyUnitALateReplyFollowsItsAdapterWhicheverIDsWereUsed(t *testing.T) {
	for seed := range uint64(100) { // a fault here depends on the order of a map
		r := newRig(t, "rtu://ttyX?retries=0&anyUnit", wire.Faults{}, seed)
		// A port that has been used before does not listen for surplus replies after its first reading.
		r.adapter = r.adapters[1]
		r.mustRead(1, 0)
		r.adapter = r.adapters[0]
		if _, err := r.do(holding(3, 0, 2)); err != nil {
			t.Fatal(err)
		}
		r.once = &wire.Faults{Late: 1, LateBy: 3 * time.Second}
		if err := r.read(1, 100); err == nil {
			t.Fatal("the reply was not late")
		}
		r.replug()
		for address := range uint16(3) {
			_ = r.read(1, address) // which fails the test on another request's data
		}
	}
}
