package main

import (
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"meterhost/engine/testkit"
)

// recorder stores numbered batches of 100 readings, and says "stored N" once record has returned.
// Compaction is due by the readings of a meter, so even one batch for each kill sets it off several times.
const recorder = `
poll("* * * * * *", meter("polled", { bus: "sim://", model: "herholdt-m1pro-40a" }));
for (let n = state.get("next", 0); ; n++) {
  state.set("next", n + 1);
  const units = Object.fromEntries(Array.from({ length: 8 }, (_, i) => ["v" + i, "V"]));
  const values = Object.fromEntries(Object.keys(units).map((name) => [name, Math.round(Math.random() * 1e15)]));
  record(Array.from({ length: 100 }, (_, i) => ({
    meter: "m" + i % 2, time: new Date(1.7e12 + 1000 * n + i), values: { ...values, count: n }, units,
  })));
  console.log("stored", n);
}`

func TestKillingTheHostLosesNoStoredReading(t *testing.T) {
	t.Parallel()
	kills := 100
	if testing.Short() {
		kills = 10
	}
	dir := t.TempDir()
	data := filepath.Join(dir, "meterhost-data")
	write(t, filepath.Join(dir, "site.js"), recorder)
	random := rand.New(rand.NewPCG(1, 1))
	var confirmed []string
	for kill := range kills {
		host := start(t, dir, "meterhost", "run", "site.js")
		if kill%10 != 0 { // the others hit the start, the very first one included
			host.await(t, "stored")
		}
		time.Sleep(time.Duration(random.IntN(120_000)) * time.Microsecond)
		killHost(t, host)
		for _, match := range regexp.MustCompile(`stored (\d+)\n`).FindAllStringSubmatch(host.output.String(), -1) {
			confirmed = append(confirmed, match[1])
		}
		if kill%10 == 9 {
			meterhost(t, "verify", "--data", data)
		}
	}

	t.Logf("%d batches confirmed", len(confirmed))
	expectWholeBatches(t, data, confirmed)
	report := meterhost(t, "verify", "--data", data, "--json")
	neverCompacted := strings.Contains(report, `"blocks": 0,`)
	if len(confirmed) < kills/2 || (neverCompacted && !testing.Short()) {
		t.Errorf("too little was stored to be compacted: %s", report)
	}
}

// killHost also waits for the processes of its scripts, which must end with it.
func killHost(t *testing.T, host *running) {
	scripts := children(host.Process.Pid)
	if host.end(syscall.SIGKILL) != -1 {
		t.Fatal("the host ended by itself:", host.output.String())
	}
	for _, pid := range scripts {
		testkit.Eventually(t, "the script's process to end", func() bool { return ended(pid) })
	}
}

func expectWholeBatches(t *testing.T, data string, batches []string) {
	numbers := meterhost(t, "export", "readings", "--data", data, "--quantity", "count", "--columns", "value")
	stored := map[string]int{}
	for batch := range strings.FieldsSeq(numbers) {
		stored[batch]++
	}
	for _, batch := range batches {
		if stored[batch] != 100 {
			t.Errorf("%d of the 100 readings numbered %s are stored", stored[batch], batch)
		}
	}
}
