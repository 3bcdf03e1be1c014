package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
)

// socket is a device number, into which one adapter after another is plugged.
type socket struct {
	device string
	// counter is that of the meter behind the present adapter.
	counter chan uint16
}

func newSocket(t *testing.T) socket {
	far, device := testkit.Pty(t)
	s := socket{device: device, counter: make(chan uint16, 1)}
	s.counter <- 0
	meter := wire.At(1, frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
		counter := <-s.counter
		s.counter <- counter
		words := make([]uint16, r.Count)
		words[len(words)-1] = counter
		return frame.PackWords(words), nil
	}))
	spec, _ := busurl.Parse("rtu://" + device)
	line := wire.New(wire.Config{Clock: clock.System(), Devices: []wire.Device{meter}})
	go line.Serve(t.Context(), transport.NewStream(far), spec) //nolint:errcheck // ends with the pty
	return s
}

func (s socket) plug(t *testing.T, name string, counter uint16) {
	<-s.counter
	s.counter <- counter
	if err := errors.Join(os.Symlink(s.device, name+".new"), os.Rename(name+".new", name)); err != nil {
		t.Fatal(err)
	}
}

func TestAdaptersThatSwapDeviceNumbersKeepTheirMeters(t *testing.T) {
	dir := t.TempDir()
	data, driver := filepath.Join(dir, "data"), filepath.Join(dir, "counter.csv")
	house, barn := filepath.Join(dir, "house"), filepath.Join(dir, "barn")
	first, second := newSocket(t), newSocket(t)
	first.plug(t, house, 111)
	second.plug(t, barn, 222)
	write(t, driver, "quantity,address,type,unit,function\nenergy_import,0,u32,kWh,3\n")
	write(t, filepath.Join(dir, "site.js"), fmt.Sprintf(`
		const house = meter("house", { bus: "rtu://%s?baud=19200", model: "./counter.csv" });
		const barn = meter("barn", { bus: "rtu://%s", model: "./counter.csv" });
		poll("0 0 1 1 *", [house, barn]);
		console.log("loaded", house.read().values.energy_import, barn.read().values.energy_import);`, house, barn))
	host := start(t, dir, "meterhost", "run", "site.js", "--data", data)
	host.await(t, `(?s)loaded 111 222.*running`)

	second.plug(t, house, 111)
	first.plug(t, barn, 222)
	for name, want := range map[string]string{house: "111", barn: "222", first.device: "222"} {
		if got := meterhost(t, "read", "rtu://"+name, "--model", driver, "--data", data); !strings.Contains(got, " "+want+" ") {
			t.Errorf("%s gives\n%s", name, got)
		}
	}
	if err := host.Process.Signal(syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	if got := host.await(t, `(?s)loaded .*loaded (\d+ \d+)`); got != "111 222" {
		t.Errorf("after a reload, the script reads %s", got)
	}
}
