package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
)

// driverThat returns a driver for a simulated SDM630, whose identify step runs some code.
func driverThat(identify string) string {
	return `driver({ name: "own", function: 4, table: { registers: [["voltage_l1", 0, "f32", "V"]] },
identify(io) { io.read(0, 2); ` + identify + ` } });`
}

const (
	endlessAllocation = `for (const all = []; ; ) all.push(new ArrayBuffer(1 << 24));`
	// backtracking cannot be interrupted, since it is inside a regular expression.
	backtracking = `/^(a+)+\1$/.test("a".repeat(60) + "!");`
)

func TestAHostOutlivesRunawayDrivers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	bus := simulator(t, "--model", "eastron-sdm630@1-3", "--listen", "tcp://127.0.0.1:0")
	write(t, filepath.Join(dir, "hungry.js"), driverThat(endlessAllocation))
	write(t, filepath.Join(dir, "stuck.js"), driverThat(backtracking))
	write(t, filepath.Join(dir, "well.js"), driverThat(""))
	write(t, filepath.Join(dir, "site.js"), fmt.Sprintf(`
poll("* * * * * *", ["hungry", "stuck", "well"].map((name, i) =>
  meter(name, { bus: %q, unit: i + 1, model: "./" + name + ".js" })));`, bus))
	host := start(t, dir, "meterhost", "run", "site.js")
	host.await(t, `hungry.js: in the identify step: the driver used more than 256 MB`)
	host.await(t, `stuck.js: in the identify step: the driver ran for more than 5s`)

	// The two are paused, and the third needs no JavaScript.
	testkit.Eventually(t, "polls with no driver's process", func() bool {
		return statusOf(t, dir).Sites[0].Polls[0].Runs >= 4 && len(children(host.Process.Pid)) == 0
	})
	status := statusOf(t, dir)
	meters := status.Sites[0].Meters
	if meters[0].State != api.Failing || meters[1].State != api.Failing || meters[2].State != api.OK {
		t.Errorf("%+v", status)
	}

	write(t, filepath.Join(dir, "stuck.js"), driverThat(""))
	host.await(t, `meter is back.*stuck`)
}

func TestAStuckDriverEndsWithItsCommand(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write(t, filepath.Join(dir, "stuck.js"), backtracking)
	command := start(t, dir, "meterhost", "models", "./stuck.js")
	child := 0
	testkit.Eventually(t, "the driver's process", func() bool {
		for _, pid := range children(command.Process.Pid) {
			if strings.Contains(procFile(pid, "cmdline"), "driver-process") {
				child = pid
			}
		}
		return child != 0
	})
	command.end(syscall.SIGKILL)
	testkit.Eventually(t, "it to end", func() bool { return ended(child) })
}
