package main

import (
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/sim/wire"
	"meterhost/engine/testkit"
	"meterhost/engine/transport"
)

// serialDevice is like /dev/ttyUSB0: the kernel gives it to one adapter after another.
type serialDevice struct {
	path string
	// counter is that of the meter behind the present adapter.
	counter atomic.Uint32
}

func newSerialDevice(t *testing.T) *serialDevice {
	far, path := testkit.Pty(t)
	d := &serialDevice{path: path}
	meter := wire.At(1, frame.HandlerFunc(func(r frame.Request) ([]byte, error) {
		words := make([]uint16, r.Count)
		words[len(words)-1] = uint16(d.counter.Load())
		return frame.PackWords(words), nil
	}))
	spec, err := busurl.Parse("rtu://" + path)
	must(t, err)
	line := wire.New(wire.Config{Clock: clock.System(), Devices: []wire.Device{meter}})
	go func() { _ = line.Serve(t.Context(), transport.NewStream(far), spec) }() // it ends with the pty
	return d
}

// plug points an adapter's lasting name at the device, as udev does.
func (d *serialDevice) plug(t *testing.T, name string, counter uint32) {
	d.counter.Store(counter)
	must(t, os.Symlink(d.path, name+".new"))
	must(t, os.Rename(name+".new", name))
}

func TestAdaptersThatSwapDeviceNumbersKeepTheirMeters(t *testing.T) {
	dir := t.TempDir()
	data := filepath.Join(dir, "data")
	driver := filepath.Join(dir, "counter.csv")
	house := filepath.Join(dir, "house")
	barn := filepath.Join(dir, "barn")
	first, second := newSerialDevice(t), newSerialDevice(t)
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
	for name, want := range map[string]string{house: " 111 ", barn: " 222 ", first.path: " 222 "} {
		expectMatch(t, meterhost(t, "read", "rtu://"+name, "--model", driver, "--data", data), want)
	}
	must(t, host.Process.Signal(syscall.SIGHUP))
	if got := host.await(t, `(?s)loaded .*loaded (\d+ \d+)`); got != "111 222" {
		t.Errorf("after a reload, the script reads %s", got)
	}
}
