package main

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"meterhost/engine/testkit"
)

// serviceID is the user and group of a service. It needs no account.
const serviceID = 4711

// runAs says which user runs a command. Only root can be another, so for the rest both are the same.
type runAs int

const (
	asSelf runAs = iota
	asService
)

const yardScript = `
poll("* * * * * *", [meter("main", { bus: "sim://", model: "finder-7e" })]);
schedule("bill", "@yearly", () => exportCSV("bills/2026/bill.csv", [{ at: String(Math.random()) }]));
onError((alarm) => console.log("ALARM", alarm.kind, alarm.message));
`

// yard is a folder that every user can enter, with a site, a history and the program.
type yard struct {
	*testing.T
	dir string
}

func newYard(t *testing.T) yard {
	y := yard{t, t.TempDir()}
	program, err := os.ReadFile(testkit.Program(t, "meterhost"))
	y.check(err, os.WriteFile(y.path("meterhost"), program, 0o755))
	y.check(os.Chmod(y.dir, 0o755), os.Chmod(filepath.Dir(y.dir), 0o755))
	write(t, y.path("yard.js"), yardScript)
	write(t, y.path("history.csv"), "time,site,meter,quantity,value\n2020-01-01T00:00:00Z,yard,old,energy_import,5\n")
	return y
}

func (y yard) path(name string) string { return filepath.Join(y.dir, name) }

func (y yard) check(errs ...error) {
	y.Helper()
	if err := errors.Join(errs...); err != nil {
		y.Fatal(err)
	}
}

// start runs a command on the data folder. Its input is a line for the REPL.
func (y yard) start(user runAs, line string) *running {
	y.Helper()
	cmd := exec.Command(y.path("meterhost"), append(strings.Fields(line), "--data", "data")...)
	cmd.Stdin = strings.NewReader(`readings({ meters: "old" })`)
	if user == asService && os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: serviceID, Gid: serviceID}}
	}
	return launch(y.T, y.dir, cmd)
}

// want runs a command, and checks its exit status and some parts of its output.
func (y yard) want(user runAs, line string, status int, parts ...string) {
	y.Helper()
	r := y.start(user, line)
	got := r.wait()
	text := r.output.String()
	if got != status {
		y.Fatalf("%s: status %d\n%s", line, got, text)
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			y.Errorf("%s: the output lacks %q\n%s", line, part, text)
		}
	}
}

func TestAHostOutlivesItsDataFolder(t *testing.T) {
	y := newYard(t)
	y.want(asSelf, "import history.csv", 0)
	host := y.start(asSelf, "run yard.js")
	host.await(t, "msg=running")
	testkit.Eventually(t, "the folder to go", func() bool { return os.RemoveAll(y.path("data")) == nil })
	host.await(t, "ALARM store .*was deleted")
	host.await(t, "socket was deleted")
	y.want(asSelf, "status", 1, "was deleted")
	if status := host.end(syscall.SIGTERM); status != 0 {
		t.Errorf("status %d\n%s", status, host.output.String())
	}
	y.want(asSelf, "export readings", 0, ",yard,old,", ",yard,main,")
}

func TestAHostFailsWhenABackupWasMovedOverItsStore(t *testing.T) {
	y := newYard(t)
	host := y.start(asSelf, "run yard.js")
	host.await(t, "msg=running")
	y.want(asSelf, "backup saved.db", 0)
	y.check(os.Rename(y.path("saved.db"), y.path("data/meterhost.db")))
	host.await(t, "ALARM store .*was replaced")
	y.want(asSelf, "status", 1, "was replaced")
	y.want(asSelf, "import history.csv", 1, "was replaced")
	if status := host.end(syscall.SIGTERM); status != 1 {
		t.Errorf("status %d\n%s", status, host.output.String())
	}
}

func TestRootLeavesNothingThatLocksTheServiceOut(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("this needs root and a second user")
	}
	y := newYard(t)
	y.check(os.Mkdir(y.path("data"), 0o750), os.Chown(y.path("data"), serviceID, serviceID))
	y.want(asSelf, "import history.csv", 0)
	y.want(asSelf, "run yard.js --job bill", 0)
	y.want(asSelf, "export readings --out data/exports/all/readings.csv", 0)
	y.want(asSelf, "verify --salvage salvaged", 0)
	killed := y.start(asSelf, "run yard.js")
	killed.await(t, "msg=running")
	killed.end(syscall.SIGKILL)
	for _, dir := range []string{"data", "salvaged"} {
		y.check(filepath.Walk(y.path(dir), func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Sys().(*syscall.Stat_t).Uid != serviceID {
				t.Errorf("%s is not the service's", path)
			}
			return err
		}))
	}

	// If root's socket is left behind all the same, it counts as stale. An error names a file that is root's.
	y.check(os.Chown(y.path("data/meterhost.sock"), 0, 0))
	y.want(asService, "export readings", 0, ",yard,old,")
	y.want(asService, "run yard.js --once", 0)
	y.check(os.Chown(y.path("data/exports/bills/2026"), 0, 0))
	y.want(asService, "run yard.js --job bill", 1, "data/exports/bills/2026 belongs to root", "chown")
	y.check(os.Chown(y.path("data/meterhost.db"), 0, 0))
	y.want(asService, "run yard.js", 1, "data/meterhost.db belongs to root", "chown")
}

func TestAFolderThatCanOnlyBeRead(t *testing.T) {
	y := newYard(t)
	y.want(asSelf, "import history.csv", 0)
	y.want(asSelf, "correct exclude old --at 2020-01-01 --reason rig", 0)
	before, err := os.ReadFile(y.path("data/meterhost.db"))
	y.check(err, os.Chmod(y.path("data/meterhost.db"), 0o444), os.Chmod(y.path("data"), 0o555))
	defer func() { y.check(os.Chmod(y.path("data"), 0o755)) }()
	y.check(os.Mkdir(y.path("out"), 0o777), os.Chmod(y.path("out"), 0o777))

	y.want(asService, "export readings", 0, ",yard,old,")
	y.want(asService, "export billing --period 2020", 0, "consumption")
	y.want(asService, "backup out/saved.db", 0)
	y.want(asService, "verify out/saved.db", 0, "1 reading")
	y.want(asService, "verify", 0, "1 reading")
	y.want(asService, "status", 1, "no host is running", "old")
	y.want(asService, "audit", 0)
	y.want(asService, "correct list", 0, "rig")
	y.want(asService, "repl yard.js", 0, "energy_import")
	for _, line := range []string{"import history.csv", "correct withdraw 1", "run yard.js --once"} {
		y.want(asService, line, 1, "data/meterhost.db: permission denied")
	}
	if after, _ := os.ReadFile(y.path("data/meterhost.db")); !bytes.Equal(before, after) {
		t.Error("the store was changed")
	}
}
