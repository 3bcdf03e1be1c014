package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/testkit"
)

// exitStatus waits for a program to end by itself, and fails the test if it hangs.
func exitStatus(t *testing.T, program *running) int {
	t.Helper()
	testkit.Eventually(t, program.Cmd.String()+" to end", func() bool {
		select {
		case <-program.done:
			return true
		default:
			return false
		}
	})
	return program.ProcessState.ExitCode()
}

func TestNoCommandHangsBesideAFrozenHost(t *testing.T) {
	t.Parallel()
	dir, host := hosted(t, `poll("@hourly", meter("m", { bus: "sim://", model: "finder-7e" }));`)
	write(t, filepath.Join(dir, "slow.js"), `console.log("begun"); sleep("1h");`)
	midCall := start(t, dir, "meterhost", "repl", "slow.js")
	midCall.await(t, "begun")
	must(t, host.Process.Signal(syscall.SIGSTOP))
	testkit.Eventually(t, "the host to stop", func() bool { return stopped(host.Process.Pid) })

	asJSON := start(t, dir, "meterhost", "status", "--json")
	commands := []*running{asJSON, start(t, dir, "meterhost", "status")}
	if !testing.Short() {
		commands = append(commands, midCall, start(t, dir, "meterhost", "export", "readings"))
	}
	for _, command := range commands {
		if exitStatus(t, command) != 1 || !strings.Contains(command.output.String(), "the host does not answer") {
			t.Error(command.Args, command.ProcessState, command.output.String())
		}
	}
	var status api.Status
	if err := json.Unmarshal([]byte(asJSON.output.String()), &status); err != nil || len(status.Problems) != 1 {
		t.Error(err, status)
	}

	must(t, host.Process.Signal(syscall.SIGCONT))
	if status := statusOf(t, dir); !status.Running {
		t.Error("after it has thawed:", status.Problems)
	}
}
