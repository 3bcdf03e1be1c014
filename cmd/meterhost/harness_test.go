package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
)

// output gathers text, and can be read while it is written.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) reset() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text.Reset()
}

// await returns the last group of a pattern, once the output has it.
func (o *output) await(t testing.TB, pattern string) string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	defer func() {
		if t.Failed() {
			t.Log(o.String())
		}
	}()
	testkit.Eventually(t, pattern, func() bool { return re.MatchString(o.String()) })
	match := re.FindStringSubmatch(o.String())
	return match[len(match)-1]
}

// gather copies from a reader in the background, until that is closed.
func gather(r io.Reader) *output {
	o := &output{}
	go func() { _, _ = io.Copy(o, r) }()
	return o
}

// running is a program in the background, with its output and its errors together.
// It is killed when the test ends.
type running struct {
	*exec.Cmd
	output
	done chan struct{}
}

func start(t testing.TB, dir string, program string, args ...string) *running {
	t.Helper()
	return launch(t, dir, exec.Command(program, args...))
}

func launch(t testing.TB, dir string, cmd *exec.Cmd) *running {
	t.Helper()
	r := &running{Cmd: cmd, done: make(chan struct{})}
	r.Dir = dir
	r.Stdout = &r.output
	r.Stderr = &r.output
	r.WaitDelay = time.Second // its children may keep the output open
	must(t, r.Start())
	go func() {
		_ = r.Wait() // ProcessState has the result
		close(r.done)
	}()
	t.Cleanup(func() {
		r.end(os.Kill)
		if strings.Contains(r.output.String(), "DATA RACE") {
			t.Error(r.output.String())
		}
	})
	return r
}

// wait returns the exit status, or -1 if a signal has killed the program.
func (r *running) wait() int {
	<-r.done
	return r.ProcessState.ExitCode()
}

func (r *running) end(signal os.Signal) int {
	_ = r.Process.Signal(signal) // it may have ended already
	return r.wait()
}

// simulator starts `meterhost simulate` and returns the bus that it serves.
func simulator(t testing.TB, args ...string) string {
	t.Helper()
	return start(t, "", "meterhost", append([]string{"simulate"}, args...)...).await(t, `listening on (\S+)`)
}

// hosted starts a host on a script in a new folder.
func hosted(t *testing.T, script string, flags ...string) (dir string, host *running) {
	t.Helper()
	dir = t.TempDir()
	write(t, filepath.Join(dir, "site.js"), script)
	host = start(t, dir, "meterhost", append([]string{"run", "site.js"}, flags...)...)
	host.await(t, "msg=running")
	return dir, host
}

// statusOf asks the host that was started in a folder.
func statusOf(t testing.TB, dir string) api.Status {
	t.Helper()
	var out output
	args := []string{"status", "--json", "--data", filepath.Join(dir, "meterhost-data")}
	execute(t.Context(), args, nil, &out, io.Discard)
	var status api.Status
	if err := json.Unmarshal([]byte(out.String()), &status); err != nil {
		t.Fatal(err, out.String())
	}
	return status
}

// ranEveryTime reports whether a poll has run, and was never late or in vain.
func ranEveryTime(poll api.RunStatus) bool {
	return poll.Runs > 0 && poll.Missed+poll.Skipped+poll.Failures == 0
}

// meterhost runs a command in this process, and returns its output if it succeeds.
func meterhost(t testing.TB, args ...string) string {
	t.Helper()
	var out, errOut output
	if status := execute(context.Background(), args, strings.NewReader(""), &out, &errOut); status != 0 {
		t.Fatalf("meterhost %s: status %d\n%s%s", strings.Join(args, " "), status, out.String(), errOut.String())
	}
	return out.String()
}

// newTestApp returns an app whose results and remarks go to one place.
func newTestApp() (*app, *output) {
	out := &output{}
	return &app{out: out, errOut: out}, out
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectText(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func expectMatch(t testing.TB, got, pattern string) {
	t.Helper()
	if !regexp.MustCompile(pattern).MatchString(got) {
		t.Errorf("no match for %s in\n%s", pattern, got)
	}
}

func write(t testing.TB, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o644))
}

func readText(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}
