package buses

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"meterhost/bindings/driver"
	"meterhost/engine/clock"
	"meterhost/engine/modbus"
	"meterhost/engine/protocol"
	"meterhost/engine/protocol/protocoltest"
)

var library driver.Library

// rig is a registry with the toy protocol beside Modbus. Nothing in it opens a port.
type rig struct {
	*Registry
	t   *testing.T
	toy *protocoltest.Toy
}

func newRig(t *testing.T) rig {
	toy := &protocoltest.Toy{}
	return rig{NewRegistry(modbus.New(clock.System(), &library), toy), t, toy}
}

func (r rig) tryAttach(name, bus string, unit int, owner *Owner) (*Meter, error) {
	p, url, err := r.Parse(bus)
	if err != nil {
		return nil, err
	}
	d := protocol.Declaration{Name: name, URL: url, Address: protocol.Address{Unit: unit}}
	return r.Attach(r.t.Context(), p, d, owner)
}

func (r rig) attach(name, bus string, unit int, owner *Owner) *Meter {
	r.t.Helper()
	m, err := r.tryAttach(name, bus, unit, owner)
	if err != nil {
		r.t.Fatal(err)
	}
	return m
}

func (r rig) wantOpen(want ...string) {
	r.t.Helper()
	var names []string
	for _, b := range r.Status() {
		names = append(names, b.Name)
	}
	if !slices.Equal(names, want) {
		r.t.Errorf("the open buses are %q, want %q", names, want)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func TestTheSchemeChoosesTheProtocol(t *testing.T) {
	r := newRig(t)
	if p, url, err := r.Parse("TOY://port?baud=300"); p != r.toy || url.Shortest() != "toy://port?baud=300" {
		t.Error(p, url, err)
	}
	if p, url, err := r.Parse("tcp://127.0.0.1"); p == r.toy || url.Shortest() != "tcp://127.0.0.1:502" {
		t.Error(p, url, err)
	}
	_, _, err := r.Parse("toy://port?retries=1")
	wantError(t, err, `unknown option "retries"`)
	_, _, err = r.Parse("coil://port")
	wantError(t, err, "or sim://; toy://DEVICE")
	_, _, err = NewRegistry(r.toy).Parse("tcp://127.0.0.1")
	wantError(t, err, `"tcp://127.0.0.1" is not a bus: use toy://DEVICE`)
}

func TestModelsAreThoseOfAllProtocols(t *testing.T) {
	r := newRig(t)
	if names, err := r.ModelNames(); !slices.Contains(names, "finder-7e") {
		t.Error(names, err)
	}
	if names, err := NewRegistry(r.toy).ModelNames(); names != nil || err != nil {
		t.Error(names, err)
	}
}

func TestABusIsOpenFromItsFirstMeterToItsLast(t *testing.T) {
	r := newRig(t)
	a := r.attach("a", "toy://port", 1, &Owner{"a.js"})
	b := r.attach("b", "toy://port", 2, nil)
	if a.Bus != b.Bus || a.Bus.Protocol() != r.toy {
		t.Error("the meters are not on one bus of the toy")
	}
	r.Detach(a)
	r.wantOpen("toy://port")
	r.Detach(b)
	r.wantOpen()
	if len(r.toy.OpenBuses()) != 0 {
		t.Error("the bus was not closed")
	}
}

func TestAMeterThatIsRefusedLeavesNothingBehind(t *testing.T) {
	r := newRig(t)
	owner := &Owner{"a.js"}
	r.attach("a", "toy://port", 1, owner)
	_, err := r.tryAttach("b", "toy://port?baud=300&gap=1s", 2, owner)
	wantError(t, err, "b is on toy://port?baud=300, but a is on toy://port?baud=2400")

	r.toy.WrapMeter = func(*protocoltest.Meter) (protocol.Meter, error) { return nil, errors.New("refused") }
	_, err = r.tryAttach("c", "toy://other", 1, owner)
	wantError(t, err, "refused")

	open := r.toy.OpenBuses()
	if len(open) != 1 || open[0].Needs() != (protocol.Needs{}) {
		t.Errorf("%d buses are open, and the first needs %v", len(open), open[0].Needs())
	}
}

func TestOnlyHostedMetersMustAgreeOnTheLine(t *testing.T) {
	first := &Owner{"a.js"}
	for _, c := range []struct {
		name           string
		earlier, later *Owner
		refused        bool
	}{
		{"one script", first, first, true},
		{"two scripts", first, &Owner{"b.js"}, true},
		{"the script's next version", first, &Owner{"a.js"}, false},
		{"a command beside a script", first, nil, false},
		{"a script beside a command", nil, first, false},
	} {
		for _, scheme := range []string{"toy", "rtu"} {
			r := newRig(t)
			r.attach("a", scheme+"://port?baud=1200", 1, c.earlier)
			_, err := r.tryAttach("b", scheme+"://port?baud=4800", 2, c.later)
			if (err != nil) != c.refused {
				t.Errorf("%s on %s: %v", c.name, scheme, err)
			}
		}
	}
}

func TestTwoProtocolsCannotShareASerialPort(t *testing.T) {
	r := newRig(t)
	r.attach("a", "rtu://port?baud=2400&parity=even", 1, &Owner{"a.js"})
	_, err := r.tryAttach("b", "toy://port", 2, &Owner{"b.js"})
	wantError(t, err, "b is on toy://port?baud=2400, but a is on rtu://port?baud=2400&parity=even")
	r.wantOpen("rtu://port")
}

func TestACommandInheritsTheOptionsThatItLeavesOut(t *testing.T) {
	r := newRig(t)
	r.attach("a", "toy://port?baud=300&gap=1s", 1, &Owner{"a.js"})
	url := r.attach("b", "toy://port?gap=2s", 2, nil).URL()
	if url.Shortest() != "toy://port?baud=300" || url.Needs().Gap != 2*time.Second {
		t.Error(url)
	}

	p, bare, _ := r.Parse("toy://port")
	err := r.Visit(p, bare, func(_ *Bus, url protocol.URL) error { return errors.New(url.Shortest()) })
	wantError(t, err, "toy://port?baud=300")
}

func TestAVisitKeepsItsBusOpenOnlyMeanwhile(t *testing.T) {
	r := newRig(t)
	p, url, _ := r.Parse("toy://port")
	_ = r.Visit(p, url, func(*Bus, protocol.URL) error {
		r.wantOpen("toy://port")
		return nil
	})
	r.wantOpen()
}

func TestThePausesOfHostedMetersBindAllWhileTheyAreThere(t *testing.T) {
	r := newRig(t)
	r.attach("command", "toy://port?gap=9s", 1, nil)
	r.attach("quick", "toy://port?gap=1s", 2, &Owner{"a.js"})
	slow := r.attach("slow", "toy://port?gap=2s", 3, &Owner{"b.js"})
	bus := r.toy.OpenBuses()[0]
	if gap := bus.Needs().Gap; gap != 2*time.Second {
		t.Error(gap)
	}
	r.Detach(slow)
	if gap := bus.Needs().Gap; gap != time.Second {
		t.Error(gap)
	}
}

func TestTwoNamesOfOnePortAreTwoBusesThatAgree(t *testing.T) {
	device := filepath.Join(t.TempDir(), "device")
	link := device + "-by-id"
	if err := errors.Join(os.WriteFile(device, nil, 0o600), os.Symlink(device, link)); err != nil {
		t.Skip(err)
	}
	r := newRig(t)
	r.attach("a", "toy://"+device+"?baud=300&gap=1s", 7, &Owner{"a.js"})
	b := r.attach("b", "toy://"+link, 8, nil)
	r.wantOpen("toy://"+device, "toy://"+link)
	if b.URL().Port().Line.Baud != 300 || r.toy.OpenBuses()[1].Needs().Gap != time.Second {
		t.Error("the second name has not taken on the settings and pauses of the first")
	}
	if !r.Hosted(b.Bus, protocol.Address{Unit: 7}) || r.Hosted(b.Bus, protocol.Address{Unit: 8}) {
		t.Error("only unit 7 is hosted")
	}
	_, err := r.tryAttach("c", "toy://"+link, 9, &Owner{"c.js"})
	wantError(t, err, "need the same framing and line settings")
}

// busForEach is a toy whose meters each have a bus of their own, as those on sim:// do.
type busForEach struct{ *protocoltest.Toy }

func (busForEach) BusKey(d protocol.Declaration) string { return d.Name }

func TestBusesOfOneNameHaveOneStatus(t *testing.T) {
	toy := &protocoltest.Toy{}
	r := rig{NewRegistry(busForEach{toy}), t, toy}
	var last *Meter
	for i, bus := range []string{"toy://b", "toy://a", "toy://b"} {
		last = r.attach(fmt.Sprint(i), bus, 1, nil)
		if _, err := last.Read(t.Context(), nil); err != nil {
			t.Fatal(err)
		}
	}
	trouble := errors.New("another master")
	toy.OpenBuses()[2].SetTrouble(trouble)

	r.wantOpen("toy://a", "toy://b")
	status := r.Status()
	if status[0].Health.Requests != 1 || status[0].Error != nil {
		t.Errorf("%+v", status[0])
	}
	if status[1].Health.Requests != 2 || status[1].Error.Message != "another master" {
		t.Errorf("%+v", status[1])
	}
	if troubles := r.Troubles(); len(troubles) != 1 || !errors.Is(troubles[last.Bus], trouble) {
		t.Error(troubles)
	}
}

func TestMetersComeAndGoInParallel(t *testing.T) {
	r := newRig(t)
	var callers sync.WaitGroup
	for i, bus := range []string{"toy://a", "toy://a", "toy://b", "rtu://c", "rtu://c", "tcp://127.0.0.1"} {
		callers.Go(func() {
			for range 100 {
				m, err := r.tryAttach("m", bus, i, &Owner{fmt.Sprint(i)})
				if err != nil {
					t.Error(err)
					return
				}
				if !r.Hosted(m.Bus, m.Address()) || len(r.Status()) == 0 {
					t.Error("a meter that is attached is not there")
				}
				r.Detach(m)
			}
		})
	}
	callers.Wait()
	r.wantOpen()
	if len(r.toy.OpenBuses()) != 0 {
		t.Error("a bus was not closed")
	}
}

func TestTwoProtocolsCannotShareASocket(t *testing.T) {
	r := newRig(t)
	a := r.attach("a", "rtu+tcp://localhost:4001", 1, &Owner{"a.js"})
	r.attach("b", "toy+tcp://127.0.0.1:4002", 1, &Owner{"b.js"})
	_, err := r.tryAttach("c", "toy+tcp://127.0.0.1:4001", 2, &Owner{"c.js"})
	wantError(t, err, "need the same framing and line settings")
	r.Detach(a)
	r.attach("c", "toy+tcp://127.0.0.1:4001", 2, &Owner{"c.js"})
}
