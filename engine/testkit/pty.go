package testkit

import (
	"os"
	"runtime"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/term"
)

// Pty returns the far end of a new pseudo-terminal, with working deadlines, and
// the path of the device that stands in for a serial port.
func Pty(t testing.TB) (far *os.File, device string) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("serial ports are tested on Linux")
	}
	master, slave, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	// The device stays open, since reads at the far end fail while nobody has it open.
	t.Cleanup(func() { slave.Close() })
	far, err = pollable(master)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { far.Close() })
	if _, err := term.MakeRaw(int(slave.Fd())); err != nil {
		t.Fatal(err)
	}
	return far, slave.Name()
}

// NullModem returns two devices, each of which receives what the other sends.
func NullModem(t testing.TB) (a, b string) {
	t.Helper()
	farA, a := Pty(t)
	farB, b := Pty(t)
	go forward(farA, farB)
	go forward(farB, farA)
	return a, b
}

func forward(from, to *os.File) {
	_, _ = from.WriteTo(to) // it ends with an error when the test closes them
}
