package main

import (
	"bytes"
	"context"
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"meterhost/bindings"
	"meterhost/bindings/driver"
	"meterhost/bindings/process"
	"meterhost/engine/testkit"
)

var update = flag.Bool("update", false, "rewrite the expected files of the command scripts")

// The test binary is also meterhost, which is on the PATH of everything it starts.
func TestMain(m *testing.M) {
	// A host in this process starts its children under the test binary's name.
	process.Main(bindings.ChildCommand, bindings.Child)
	process.Main(driver.ChildCommand, driver.Child)
	os.Setenv("GORACE", "atexit_sleep_ms=0")
	testscript.Main(m, map[string]func(){"meterhost": main, "bare-loop": bareLoop})
}

func TestCommands(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata", UpdateScripts: *update,
		Setup: func(env *testscript.Env) error {
			env.Setenv("TZ", "UTC")
			env.Setenv("ADDR", testkit.FreeAddress(t))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// status N COMMAND… runs meterhost and checks its exit status.
			"status": func(ts *testscript.TestScript, _ bool, args []string) {
				code := 0
				if exit, ok := ts.Exec("meterhost", args[1:]...).(*exec.ExitError); ok { //nolint:errorlint // it comes bare
					code = exit.ExitCode()
				}
				if strconv.Itoa(code) != args[0] {
					ts.Fatalf("the exit status is %d", code)
				}
			},
			// await PATTERN COMMAND… runs meterhost until its output matches.
			"await": func(ts *testscript.TestScript, _ bool, args []string) {
				for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(100 * time.Millisecond) {
					_ = ts.Exec("meterhost", args[1:]...)
					if regexp.MustCompile(args[0]).MatchString(ts.ReadFile("stdout")) {
						return
					}
					if time.Now().After(deadline) {
						ts.Fatalf("gave up")
					}
				}
			},
		},
	})
}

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

// await returns the first group of a pattern, once the output has it.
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

// running is a program in the background, with its output and its errors together.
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
	r.Dir, r.Stdout, r.Stderr, r.WaitDelay = dir, &r.output, &r.output, time.Second
	if err := r.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = r.Wait()
		close(r.done)
	}()
	t.Cleanup(func() {
		if r.end(syscall.SIGKILL); strings.Contains(r.output.String(), "DATA RACE") {
			t.Error(r.output.String())
		}
	})
	return r
}

func (r *running) end(signal os.Signal) int {
	_ = r.Process.Signal(signal)
	<-r.done
	return r.ProcessState.ExitCode()
}

// simulator starts `meterhost simulate` and returns the bus that it serves.
func simulator(t testing.TB, args ...string) string {
	t.Helper()
	return start(t, "", "meterhost", append([]string{"simulate"}, args...)...).await(t, `listening on (\S+)`)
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

func write(t testing.TB, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}
