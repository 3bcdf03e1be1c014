package transport

import (
	"cmp"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"go.bug.st/serial"
)

// Port is a serial port of this machine.
type Port struct {
	// Name is the most stable path to the port: one that survives a reboot and
	// another USB socket, where the system has one.
	Name   string `json:"name"`
	Device string `json:"device"`
}

// Ports lists the serial ports without opening any.
func Ports() ([]Port, error) {
	if runtime.GOOS == "linux" {
		return linuxPorts("/"), nil
	}
	names, err := serial.GetPortsList()
	ports := []Port{}
	for _, name := range names {
		ports = append(ports, Port{name, name})
	}
	return ports, err
}

// linuxPorts reads sysfs, because the library's listing opens and reconfigures
// ports that a host may be polling.
func linuxPorts(root string) []Port {
	glob := func(pattern string) []string {
		matches, _ := filepath.Glob(filepath.Join(root, pattern)) // the patterns are well formed
		return matches
	}
	stable := map[string]string{}
	for _, link := range slices.Concat(glob("dev/serial/by-path/*"), glob("dev/serial/by-id/*")) {
		if device, err := filepath.EvalSymlinks(link); err == nil {
			stable[filepath.Base(device)] = link
		}
	}
	ports := []Port{}
	for _, hardware := range glob("sys/class/tty/*/device") {
		dir := filepath.Dir(hardware)
		if kind, _ := os.ReadFile(filepath.Join(dir, "type")); strings.TrimSpace(string(kind)) == "0" {
			continue // a UART slot with nothing in it
		}
		device := filepath.Join(root, "dev", filepath.Base(dir))
		ports = append(ports, Port{Name: cmp.Or(stable[filepath.Base(dir)], device), Device: device})
	}
	return ports
}
