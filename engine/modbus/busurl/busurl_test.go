package busurl

import (
	"strings"
	"testing"
	"time"

	"meterhost/engine/transport"
	"meterhost/store/problem"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"tcp://Meter.example":                           "tcp://meter.example:502",
		"tcp://[::1]:5020/":                             "tcp://[::1]:5020",
		"rtu+tcp://192.0.2.1:4001?timeout=300ms":        "rtu+tcp://192.0.2.1:4001",
		"rtu:///dev/ttyUSB0":                            "rtu:///dev/ttyUSB0?baud=9600&parity=none",
		"rtu://COM3?baud=19200&parity=even&stopbits=2":  "rtu://COM3?baud=19200&parity=even&stopbits=2",
		"ascii:///dev/serial/by-path/pci-0:1.0?baud=50": "ascii:///dev/serial/by-path/pci-0:1.0?baud=50&parity=even",
		"ascii://COM1?databits=8":                       "ascii://COM1?baud=9600&parity=even&databits=8",
		"sim://":                                        "sim://",
	} {
		if s, err := Parse(text); err != nil || s.URL() != want {
			t.Errorf("%s: %s, %v", text, s.URL(), err)
		}
	}
}

func TestParseNamesTheMistake(t *testing.T) {
	for text, want := range map[string]string{
		"/dev/ttyUSB0":               "is not a bus: use tcp://",
		"udp://host":                 "is not a bus",
		"tcp://":                     "not a host and port",
		"tcp://host:99999":           "above 65535",
		"tcp://host/path":            "not a host and port",
		"tcp://2001:db8::1":          "[2001:db8::1]:502",
		"rtu+tcp://host":             "port is missing",
		"rtu://dev/ttyUSB0":          "rtu:///dev/ttyUSB0",
		"rtu://192.0.2.1:502":        "rtu+tcp://192.0.2.1:502",
		"rtu://COM1?baudrate=9600":   `unknown option "baudrate"`,
		"rtu://COM1?baud=-5":         "a whole number from 50",
		"rtu://COM1?baud=50&baud=75": "given twice",
		"rtu://COM1?parity=N":        "none, even, odd",
		"rtu://COM1?timeout=300":     "with its unit",
		"rtu://COM1?databits=7":      "RTU needs 8 data bits",
		"tcp://host?rs485=true":      "option of serial ports",
		"tcp://host?anyunit=true":    `did you mean "anyUnit"`,
	} {
		if _, err := Parse(text); problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestOverInheritsWhatIsLeftOut(t *testing.T) {
	base, _ := Parse("rtu://COM1?baud=19200&gap=50ms")
	own, _ := Parse("rtu://COM1?gap=70ms")
	if s := own.Over(base); s.Line.Baud != 19200 || s.Gap != 70*time.Millisecond {
		t.Errorf("%+v", s)
	}
}

func TestLineTimes(t *testing.T) {
	if l := (transport.Line{Baud: 9600, DataBits: 8, Parity: "even", StopBits: 1}); l.Time(96) != 110*time.Millisecond || Silence(l).Microseconds() != 4010 {
		t.Error(l.Time(96), Silence(l))
	}
	if l := (transport.Line{Baud: 115200, DataBits: 8, Parity: "none", StopBits: 1}); Silence(l) != 1750*time.Microsecond {
		t.Error(Silence(l))
	}
}

func TestALoginInABusURLIsNotQuoted(t *testing.T) {
	for _, url := range []string{"tcp://admin:hunter2@192.0.2.20", "modbus://admin:hunter2@192.0.2.20:502?baud=9600"} {
		if _, err := Parse(url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Error(err)
		}
	}
}
