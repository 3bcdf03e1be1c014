package transport

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"
)

func TestPortsPreferStableNames(t *testing.T) {
	root := t.TempDir()
	for path, text := range map[string]string{
		"sys/class/tty/ttyUSB0/device": "", "sys/class/tty/ttyS0/device": "", "sys/class/tty/ttyS0/type": "4\n",
		"sys/class/tty/ttyS1/device": "", "sys/class/tty/ttyS1/type": "0\n", "dev/ttyUSB0": "", "dev/serial/by-id/.keep": "",
	} {
		path = filepath.Join(root, path)
		if os.MkdirAll(filepath.Dir(path), 0o755) != nil || os.WriteFile(path, []byte(text), 0o644) != nil {
			t.Fatal("cannot write", path)
		}
	}
	stable := filepath.Join(root, "dev/serial/by-id/usb-adapter")
	if err := os.Symlink("../../ttyUSB0", stable); err != nil {
		t.Skip(err)
	}
	s0 := filepath.Join(root, "dev/ttyS0")
	if got, want := linuxPorts(root), []Port{{s0, s0}, {stable, filepath.Join(root, "dev/ttyUSB0")}}; !reflect.DeepEqual(got, want) {
		t.Error(got)
	}
}
