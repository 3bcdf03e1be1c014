package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"meterhost/engine/testkit"
)

const (
	benchModel = "eastron-sdm630"
	// benchModelValues is how many values a reading of it has, at least.
	benchModelValues = 52
)

// cpuTime returns the time that a process's threads have spent on a processor.
func cpuTime(r *running) (total time.Duration) {
	for _, schedstat := range threadFiles(r.Process.Pid, "schedstat") {
		var nanoseconds time.Duration
		_, _ = fmt.Sscan(schedstat, &nanoseconds) // a thread that has just ended counts as 0
		total += nanoseconds
	}
	return total
}

// startGateways serves meters on some ports, from another process.
func startGateways(b *testing.B, ports, units int) (buses []string) {
	args := []string{"simulate", "--model", fmt.Sprintf("%s@1-%d", benchModel, units)}
	for range ports {
		args = append(args, "--listen", "tcp://127.0.0.1:0")
	}
	simulator := start(b, "", "meterhost", args...)
	testkit.Eventually(b, "the simulator", func() bool {
		buses = regexp.MustCompile(`tcp://\S+`).FindAllString(simulator.output.String(), -1)
		return len(buses) == ports
	})
	return buses
}

// pollingHost is a host whose one poll reads the first units of some buses.
type pollingHost struct {
	*running
	dir    string
	meters int
	memory *memoryWatch
}

// startPollingHost builds and starts the real program, since the test binary is larger.
func startPollingHost(b *testing.B, cron string, buses []string, units int) pollingHost {
	const script = `poll(%q, %s.flatMap((bus, i) =>
  Array.from({ length: %d }, (_, unit) => meter(i + "-" + unit, { bus, unit: unit + 1, model: %q }))));`
	dir := b.TempDir()
	build := start(b, "", testkit.Program(b, "go"), "build", "-o", dir, ".")
	if build.wait() != 0 {
		b.Fatal(build.output.String())
	}
	busList, err := json.Marshal(buses)
	must(b, err)
	write(b, filepath.Join(dir, "site.js"), fmt.Sprintf(script, cron, busList, units, benchModel))
	host := start(b, dir, filepath.Join(dir, "meterhost"), "run", "site.js")
	memory := watchMemory(host)
	host.await(b, "msg=running")
	return pollingHost{running: host, dir: dir, meters: len(buses) * units, memory: memory}
}

func (h pollingHost) expectAllStored(b *testing.B) {
	status := statusOf(b, h.dir)
	poll := status.Sites[0].Polls[0]
	if !ranEveryTime(poll) || status.Store.Values < poll.Runs*int64(h.meters)*benchModelValues {
		b.Errorf("%+v, %+v", poll, status.Store)
	}
}

// steadyFrames returns in hex the requests of a reading that follows another.
func steadyFrames(b *testing.B, bus string) []string {
	cmd := exec.Command("meterhost", "repl", "--model", benchModel, "--bus", bus)
	cmd.Stdin = strings.NewReader("void m.read()\ntrace(true)\nvoid m.read()")
	repl := launch(b, b.TempDir(), cmd)
	repl.wait()
	var frames []string
	for _, sent := range regexp.MustCompile(`> ([0-9A-F ]+)`).FindAllStringSubmatch(repl.output.String(), -1) {
		frames = append(frames, strings.ReplaceAll(sent[1], " ", ""))
	}
	return frames
}

func startBareLoop(b *testing.B, frames, buses []string) *running {
	args := []string{strings.Join(frames, ",")}
	for _, bus := range buses {
		args = append(args, strings.TrimPrefix(bus, "tcp://"))
	}
	bare := start(b, "", "bare-loop", args...)
	bare.await(b, "running")
	return bare
}

// BenchmarkPollEachSecond runs a host and a bare loop side by side, for a second
// in each round. It needs a few hundred to include compaction.
func BenchmarkPollEachSecond(b *testing.B) {
	buses := startGateways(b, 200, 1)
	host := startPollingHost(b, "* * * * * *", buses, 1)
	frames := steadyFrames(b, buses[0])
	bare := startBareLoop(b, frames, buses)
	// Both warm up. The rounds then start while both are idle.
	time.Sleep(3 * time.Second)
	sleepUntilOffset(time.Second, 900*time.Millisecond)

	hostBefore := cpuTime(host.running)
	bareBefore := cpuTime(bare)
	for b.Loop() {
		time.Sleep(time.Second)
	}
	hostCPU := cpuTime(host.running) - hostBefore
	bareCPU := cpuTime(bare) - bareBefore

	b.ReportMetric(float64(hostCPU)/float64(b.N*host.meters), "ns/op")
	b.ReportMetric(float64(hostCPU)/float64(bareCPU), "x-bare-loop")
	b.ReportMetric(float64(len(frames)), "requests")
	host.memory.report(b)
	host.expectAllStored(b)
}

// BenchmarkPollEachMinute runs hosts of 10,000 and 1,000 meters side by side, for
// a minute in each round, after a first poll.
func BenchmarkPollEachMinute(b *testing.B) {
	buses := startGateways(b, 100, 100)
	small := startPollingHost(b, "20 * * * * *", buses, 10)
	large := startPollingHost(b, "30 * * * * *", buses, 100)
	// The first polls identify the meters. The rounds start at the full minute after them.
	sleepUntilOffset(time.Minute, 19*time.Second)
	sleepUntilOffset(time.Minute, 0)

	smallBefore := cpuTime(small.running)
	largeBefore := cpuTime(large.running)
	for b.Loop() {
		time.Sleep(time.Minute)
	}
	smallCPU := cpuTime(small.running) - smallBefore
	largeCPU := cpuTime(large.running) - largeBefore

	b.ReportMetric(float64(largeCPU)/float64(b.N*large.meters), "ns/op")
	b.ReportMetric(float64(largeCPU)/float64(smallCPU), "x-CPU")
	b.ReportMetric(float64(large.memory.sample().heap)/float64(small.memory.sample().heap), "x-heap")
	b.ReportMetric(float64(large.memory.totalPeak())/float64(small.memory.totalPeak()), "x-total")
	large.memory.report(b)
	small.expectAllStored(b)
	large.expectAllStored(b)
}

// BenchmarkRehearseAYear polls ten meters for all their quantities.
func BenchmarkRehearseAYear(b *testing.B) {
	dir := b.TempDir()
	script := filepath.Join(dir, "site.js")
	write(b, script, `
const models = ["herholdt-m3pro", "herholdt-interface", "legrand-emdx3", "emu-professional", "finder-7e"];
const meters = [...models, ...models].map((model, i) => meter("m" + i, { bus: "rtu://port", unit: i + 1, model }));
poll("*/15 * * * *", meters);
schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  exportCSV(month.label + ".csv", billing({ period: month }));
});`)
	for b.Loop() {
		out := meterhost(b, "rehearse", script, "--from", "2027", "--to", "2028", "--export-dir", dir)
		expectMatch(b, out, "350410 readings")
	}
}
