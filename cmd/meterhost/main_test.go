package main

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strconv"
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
	os.Setenv("GORACE", "atexit_sleep_ms=0") // or each of the many commands would take a second more
	testscript.Main(m, map[string]func(){"meterhost": main, "bare-loop": bareLoop})
}

// TestCommands runs the scripts in testdata. In each, $ADDR is a free loopback address.
func TestCommands(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:           "testdata",
		UpdateScripts: *update,
		Setup: func(env *testscript.Env) error {
			env.Setenv("TZ", "UTC")
			env.Setenv("ADDR", testkit.FreeAddress(t))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": scriptStatus,
			"await":  scriptAwait,
		},
	})
}

// scriptStatus is `status N ARGS…`. It runs meterhost and checks its exit status.
func scriptStatus(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	err := ts.Exec("meterhost", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("the exit status is %d", status)
	}
}

// scriptAwait is `await PATTERN ARGS…`. It runs meterhost until its output matches.
func scriptAwait(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	deadline := time.Now().Add(30 * time.Second)
	for {
		_ = ts.Exec("meterhost", args[1:]...) // it may fail until then
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("gave up")
		}
		time.Sleep(100 * time.Millisecond)
	}
}
