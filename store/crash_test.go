package store

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"meterhost/store/reading"
)

const (
	victimVariable = "METERHOST_TEST_VICTIM"
	importMinutes  = 1500
)

func count(s *Store, meter string) int {
	return len(must(s.Points(background, "s", meter, energy.Name, never, 1<<60, nil)))
}

// TestVictim is the process that TestKill ends. It goes on from what is stored,
// and prints how much of each meter it has been told is safe.
func TestVictim(t *testing.T) {
	dir := os.Getenv(victimVariable)
	if dir == "" {
		t.Skip("only TestKill runs this")
	}
	fmt.Println("start 0")
	s := must(Open(dir, Options{}))
	go func() {
		for n := count(s, "x"); ; n += importMinutes {
			readings := slices.Concat(counting("x", n, n+importMinutes), counting("y", n, n+importMinutes))
			must(s.Import(background, source(readings...)))
			fmt.Println("x", n+importMinutes)
		}
	}()
	for n := count(s, "a"); ; n += 40 {
		add(t, s, append(counting("a", n, n+40), counting("b", n, n+40)...)...)
		fmt.Println("a", n+40)
		check(t, s.Maintain(background))
	}
}

// kill runs a victim for a while, and returns what it had confirmed.
func kill(t *testing.T, dir string, after time.Duration) map[string]int {
	cmd := exec.Command(os.Args[0], "-test.run=^TestVictim$")
	cmd.Env, cmd.Stderr = append(os.Environ(), victimVariable+"="+dir), os.Stderr
	out := bufio.NewScanner(must(cmd.StdoutPipe()))
	check(t, cmd.Start())
	out.Scan()
	defer time.AfterFunc(after, func() { _ = cmd.Process.Kill() }).Stop()
	confirmed := map[string]int{}
	for out.Scan() {
		var meter string
		var n int
		if _, err := fmt.Sscan(out.Text(), &meter, &n); err != nil {
			t.Errorf("the victim said %q", out.Text())
		}
		confirmed[meter] = n
	}
	if err := cmd.Wait(); err == nil || cmd.ProcessState.ExitCode() == 2 {
		t.Fatalf("the victim ended by itself: %v", err)
	}
	return confirmed
}

func TestKill(t *testing.T) {
	r := rand.New(rand.NewPCG(9, 9))
	var dir string
	for round := range 36 {
		after := time.Duration(r.IntN(60_000)) * time.Microsecond
		if round%6 == 0 { // while the file is being made
			dir, after = t.TempDir(), after/12
		}
		confirmed := kill(t, dir, after)
		s := openIn(t, dir, Options{})
		appended, imported := count(s, "a"), count(s, "x")
		if appended < confirmed["a"] || imported < confirmed["x"] || imported%importMinutes != 0 {
			t.Fatalf("found %d and %d readings after %v were confirmed", appended, imported, confirmed)
		}
		want := slices.Concat(
			counting("a", 0, appended), counting("b", 0, appended),
			counting("x", 0, imported), counting("y", 0, imported))
		fed, _ := drain(t, s, nil, 5000)
		if !slices.EqualFunc(scan(t, s, Query{}), want, sameReading) || len(fed) != len(want) {
			t.Fatalf("round %d: the readings differ, or the %d fed are not %d", round, len(fed), len(want))
		}
		check(t, s.Close())
		verified(t, dir)
		if entries := must(os.ReadDir(dir)); len(entries) != 1 {
			t.Errorf("the data folder holds %v", entries)
		}
	}
}

func sameReading(a, b reading.Reading) bool {
	sameNumber := func(v, w reading.Value) bool { return v.Number == w.Number }
	return a.Meter == b.Meter && a.Time.Equal(b.Time) && slices.EqualFunc(a.Values, b.Values, sameNumber)
}
