package transport

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestPortsPreferStableNames(t *testing.T) {
	root := t.TempDir()
	in := func(path string) string { return filepath.Join(root, path) }
	for path, text := range map[string]string{
		"sys/class/tty/ttyUSB0/device": "",
		"sys/class/tty/ttyS0/device":   "",
		"sys/class/tty/ttyS0/type":     "4\n",
		"sys/class/tty/ttyS1/device":   "",
		"sys/class/tty/ttyS1/type":     "0\n", // an empty slot
		"dev/ttyUSB0":                  "",
		"dev/serial/by-id/.keep":       "",
		"dev/serial/by-path/.keep":     "",
	} {
		if err := os.MkdirAll(filepath.Dir(in(path)), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(in(path), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, link := range []string{"dev/serial/by-id/usb-adapter", "dev/serial/by-path/pci-0"} {
		if err := os.Symlink("../../ttyUSB0", in(link)); err != nil {
			t.Skip(err)
		}
	}
	want := []Port{
		{Name: in("dev/ttyS0"), Device: in("dev/ttyS0")},
		{Name: in("dev/serial/by-id/usb-adapter"), Device: in("dev/ttyUSB0")},
	}
	if got := linuxPorts(root); !slices.Equal(got, want) {
		t.Error(got)
	}
}
