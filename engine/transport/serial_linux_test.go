package transport

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"meterhost/engine/testkit"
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
	if settings, err := unix.IoctlGetTermios(link.(placedLink).Link.(*port).fd, unix.TCGETS); err != nil || settings.Cflag&unix.CBAUD != unix.B19200 {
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
	if out, err := exec.Command("ls", "-l", "/proc/self/fd").Output(); err != nil || strings.Contains(string(out), spec.Address) {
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
