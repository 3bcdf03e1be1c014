package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meterhost/engine/testkit"
)

// mockSystemd returns a value for NOTIFY_SOCKET, and what is sent there.
func mockSystemd(t *testing.T) (socket string, told *output) {
	socket = fmt.Sprintf("@meterhost-test-%d", os.Getpid())
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: socket})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return socket, gather(conn)
}

func TestSignalsAndSystemd(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	socket, told := mockSystemd(t)
	_, port := testkit.Pty(t)
	write(t, filepath.Join(dir, "site.js"), `console.log("loaded");
const m = meter("m", { bus: "rtu://`+port+`?timeout=10ms&retries=0" });
try { m.readHolding(0) } catch {}
schedule("slow", "* * * * * *", () => { console.log("begun"); sleep(700); console.log("ended"); });`)
	cmd := exec.Command("meterhost", "run", "site.js", "--log-format", "json")
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+socket, "WATCHDOG_USEC=1000000")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	host := launch(t, dir, cmd)
	told.await(t, `^READY=1(WATCHDOG=1){3}`)

	must(t, host.Process.Signal(syscall.SIGHUP))
	host.await(t, `(?s)"msg":"loaded".*"msg":"loaded".*"msg":"site loaded"`)
	script := children(host.Process.Pid)[0]
	expectNoFileOfTheHost(t, script, port)
	must(t, syscall.Kill(script, syscall.SIGKILL))
	host.await(t, `(?s)script restarted.*"msg":"begun","site":"site"}\n$`)

	// As Ctrl-C does, this reaches the script's process too.
	must(t, syscall.Kill(-host.Process.Pid, syscall.SIGTERM))
	status := host.wait()
	log := host.output.String()
	jobCutShort := strings.LastIndex(log, "ended") < strings.LastIndex(log, "begun")
	if status != 0 || jobCutShort {
		t.Error(log)
	}
	told.await(t, "STOPPING=1")
}

// expectNoFileOfTheHost checks that a process has inherited no port, store or socket.
func expectNoFileOfTheHost(t *testing.T, pid int, port string) {
	descriptors := glob(t, fmt.Sprintf("/proc/%d/fd/*", pid))
	if len(descriptors) == 0 {
		t.Fatal("the script's process shows no open file")
	}
	for _, descriptor := range descriptors {
		file, _ := os.Readlink(descriptor) // it may have been closed since
		if file == port || strings.Contains(file, "meterhost.db") || strings.HasPrefix(file, "socket:") {
			t.Errorf("the script's process holds %s", file)
		}
	}
}
