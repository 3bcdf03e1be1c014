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
		ports = append(ports, Port{Name: name, Device: name})
	}
	return ports, err
}

// linuxPorts reads sysfs, because the library's listing opens and reconfigures
// ports that a host may be polling.
func linuxPorts(root string) []Port {
	stable := stableNames(root)
	ports := []Port{}
	for _, hardware := range glob(root, "sys/class/tty/*/device") {
		dir := filepath.Dir(hardware)
		if isEmptyUARTSlot(dir) {
			continue
		}
		tty := filepath.Base(dir)
		device := filepath.Join(root, "dev", tty)
		ports = append(ports, Port{Name: cmp.Or(stable[tty], device), Device: device})
	}
	return ports
}

// stableNames returns udev's link for each tty that has one. A link by id wins over one by path.
func stableNames(root string) map[string]string {
	names := map[string]string{}
	for _, link := range slices.Concat(glob(root, "dev/serial/by-path/*"), glob(root, "dev/serial/by-id/*")) {
		if device, err := filepath.EvalSymlinks(link); err == nil {
			names[filepath.Base(device)] = link
		}
	}
	return names
}

func isEmptyUARTSlot(sysfsDir string) bool {
	kind, _ := os.ReadFile(filepath.Join(sysfsDir, "type")) // only UARTs have this file
	return strings.TrimSpace(string(kind)) == "0"
}

func glob(root, pattern string) []string {
	matches, _ := filepath.Glob(filepath.Join(root, pattern)) // the patterns are well formed
	return matches
}
