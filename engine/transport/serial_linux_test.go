package transport

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"meterhost/engine/testkit"
	"meterhost/store/problem"
)

func serialSpec(device string) Spec {
	return Spec{Scheme: "rtu", Medium: Serial, Address: device, Line: Line{19200, 8, "none", 1}}
}

func openPty(t *testing.T) (far *os.File, spec Spec, link Link) {
	far, device := testkit.Pty(t)
	spec = serialSpec(device)
	link, err := Dial(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { link.Close() })
	return far, spec, link
}

func TestAPortHasOneOwnerEvenForRoot(t *testing.T) {
	_, spec, link := openPty(t)
	spec.Line.Baud = 1200
	if _, err := Dial(t.Context(), spec); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Fatalf("a second opener gets %v", err)
	}
	settings, err := unix.IoctlGetTermios(link.(locatedLink).Link.(*serialLink).fd, unix.TCGETS)
	if err != nil || settings.Cflag&unix.CBAUD != unix.B19200 {
		t.Errorf("the owner's speed has changed: %+v, %v", settings, err)
	}
	link.Close()
	next, err := Dial(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	next.Close()
}

func TestAPortIsNotInheritedOrWrittenAfterClose(t *testing.T) {
	_, spec, link := openPty(t)
	out, err := exec.Command("ls", "-l", "/proc/self/fd").Output()
	if err != nil || strings.Contains(string(out), spec.Address) {
		t.Errorf("a child has:\n%s%v", out, err)
	}
	link.Close()
	if link.Write([]byte{1}) == nil {
		t.Error("a write after Close succeeds")
	}
}

func TestAPortWorksAboveDescriptor1023(t *testing.T) {
	for range 1030 {
		f, err := os.Open(os.DevNull)
		if err != nil {
			t.Skip(err)
		}
		defer f.Close()
	}
	far, _, link := openPty(t)
	buf := make([]byte, 8)
	if n, err := link.Read(buf, time.Millisecond); n != 0 || err != nil {
		t.Fatal(n, err)
	}
	if _, err := far.Write([]byte{0xFF, '\r'}); err != nil {
		t.Fatal(err)
	}
	if n, err := link.Read(buf, time.Minute); err != nil || string(buf[:n]) != "\xFF\r" {
		t.Error(buf[:n], err)
	}
}

func TestRS485IsRefusedWhereTheKernelLacksIt(t *testing.T) {
	_, device := testkit.Pty(t)
	spec := serialSpec(device)
	spec.RS485 = true
	if _, err := Dial(t.Context(), spec); err == nil || !strings.Contains(err.Error(), "no RS-485 direction control") {
		t.Error(err)
	}
}

func TestEachNameOfADeviceLeadsToTheEndpointOfItsLink(t *testing.T) {
	_, direct, link := openPty(t)
	alias := serialSpec(filepath.Join(t.TempDir(), "by-id"))
	if got := Locate(t.Context(), alias); !slices.Equal(got, []string{alias.Address}) || alias.Endpoint() != got[0] {
		t.Errorf("a name that leads nowhere has the endpoints %v and %s", got, alias.Endpoint())
	}
	if err := os.Symlink(direct.Address, alias.Address); err != nil {
		t.Fatal(err)
	}
	if got := alias.Endpoint(); got != direct.Address {
		t.Error(got)
	}
	opened, _ := EndpointOf(link)
	for _, spec := range []Spec{direct, alias} {
		if got := Locate(t.Context(), spec); !slices.Equal(got, []string{opened}) {
			t.Errorf("%s is at %v, and the link at %s", spec.Address, got, opened)
		}
	}
	_, other := testkit.Pty(t)
	if slices.Contains(Locate(t.Context(), serialSpec(other)), opened) {
		t.Error("two devices have one endpoint")
	}
}

func TestWhatIsNoPortIsNamed(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		filepath.Join(dir, "missing"): "check that the adapter is plugged in",
		file:                          "check that it is a serial port",
	} {
		_, err := Dial(t.Context(), serialSpec(path))
		if problem.CodeOf(err) != problem.Unreachable || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", path, err)
		}
	}
	if err := openError(serialSpec(file), unix.EACCES); !strings.Contains(err.Error(), "dialout") {
		t.Error(err)
	}
}
