package transport

import (
	"testing"
	"time"

	"go.bug.st/serial"
)

func TestLine(t *testing.T) {
	for _, c := range []struct {
		line Line
		text string
		// time is that of 96 characters.
		time time.Duration
		mode serial.Mode
	}{
		{Line{9600, 8, "none", 1}, "9600 8N1", 100 * time.Millisecond, serial.Mode{BaudRate: 9600, DataBits: 8}},
		{
			Line{2400, 8, "even", 1}, "2400 8E1", 440 * time.Millisecond,
			serial.Mode{BaudRate: 2400, DataBits: 8, Parity: serial.EvenParity},
		},
		{
			Line{300, 7, "odd", 2}, "300 7O2", 3520 * time.Millisecond,
			serial.Mode{BaudRate: 300, DataBits: 7, Parity: serial.OddParity, StopBits: serial.TwoStopBits},
		},
		{Line{0, 8, "none", 1}, "0 8N1", 0, serial.Mode{DataBits: 8}},
	} {
		if c.line.String() != c.text || c.line.Time(96) != c.time || *c.line.mode() != c.mode {
			t.Errorf("%s: %s, %v, %+v", c.text, c.line, c.line.Time(96), c.line.mode())
		}
	}
}

func TestSpecInMessages(t *testing.T) {
	port := Spec{Scheme: "rtu", Medium: Serial, Address: "COM3", Line: Line{9600, 8, "none", 1}}
	if port.String() != "COM3 at 9600 8N1" || port.Name() != "rtu://COM3" {
		t.Error(port, port.Name())
	}
	if got := tcpSpec("127.0.0.1:502").String(); got != "tcp://127.0.0.1:502" {
		t.Error(got)
	}
}
