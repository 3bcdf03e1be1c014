package busurl

import (
	"strings"
	"testing"
	"time"

	"meterhost/engine/modbus/frame"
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
		"sim://here":                 "has no address",
		"tcp://host?registerBytes=3": "2 or 4",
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

func mustParse(t *testing.T, text string) Spec {
	t.Helper()
	s, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestDefaultsAreThoseOfTheDocs(t *testing.T) {
	want := Spec{
		Medium:     transport.Serial,
		Framing:    frame.RTU,
		Address:    "COM1",
		Line:       transport.Line{Baud: 9600, DataBits: 8, Parity: "none", StopBits: 1},
		Timeout:    time.Second,
		Retries:    2,
		Turnaround: 200 * time.Millisecond,
		Echo:       "auto",
		MaxRead:    125,
	}
	if got := mustParse(t, "rtu://COM1"); got != want {
		t.Errorf("%#v", got)
	}
	for text, want := range map[string]string{
		"tcp://host":               "0 8N1",
		"ascii://COM1":             "9600 7E1",
		"ascii://COM1?parity=none": "9600 8N1",
	} {
		if got := mustParse(t, text).Line.String(); got != want {
			t.Errorf("%s: %s", text, got)
		}
	}
}

func TestEachOptionSetsItsField(t *testing.T) {
	const query = "timeout=1ms&gap=2ms&unitGap=3ms&connectDelay=4ms&turnaround=5ms&lateLimit=6ms&retries=7" +
		"&maxRead=8&echo=off&registerBytes=4&anyTransaction&anyUnit&singleReads&rs485&baud=300"
	want := Spec{
		Medium:         transport.Serial,
		Framing:        frame.RTU,
		Address:        "COM1",
		Line:           transport.Line{Baud: 300, DataBits: 8, Parity: "none", StopBits: 1},
		Timeout:        time.Millisecond,
		Gap:            2 * time.Millisecond,
		UnitGap:        3 * time.Millisecond,
		ConnectDelay:   4 * time.Millisecond,
		Turnaround:     5 * time.Millisecond,
		LateLimit:      6 * time.Millisecond,
		Retries:        7,
		MaxRead:        8,
		Echo:           "off",
		WideRegisters:  true,
		AnyTransaction: true,
		AnyUnit:        true,
		SingleReads:    true,
		RS485:          true,
		query:          query,
	}
	if got := mustParse(t, "rtu://COM1?"+query); got != want {
		t.Errorf("%#v", got)
	}
}

func TestThePortOfEachSchemeLeadsBackToIt(t *testing.T) {
	for _, text := range []string{
		"tcp://host:502", "rtu://COM1", "ascii://COM1", "rtu+tcp://host:1", "ascii+tcp://host:1", "sim://",
	} {
		spec := mustParse(t, text)
		port := spec.Port()
		if port.Name() != text || !HasScheme(port.Scheme) || At(port) != spec {
			t.Errorf("%s: %#v", text, port)
		}
	}
	if HasScheme("mbus") {
		t.Error("mbus is taken for Modbus")
	}
}

func TestOverInheritsWhatIsLeftOutWithinOneFraming(t *testing.T) {
	base := mustParse(t, "rtu://COM1?baud=19200&gap=50ms")
	s := mustParse(t, "rtu://alias?gap=70ms").Over(base)
	if s.String() != "alias at 19200 8N1" || s.Gap != 70*time.Millisecond {
		t.Errorf("%#v", s)
	}
	if ascii := mustParse(t, "ascii://COM1"); ascii.Over(base) != ascii {
		t.Errorf("%#v", ascii.Over(base))
	}
}

func TestSilence(t *testing.T) {
	// These are 3.5 characters of 11 bits, up to the speed from which the specification fixes it.
	for baud, microseconds := range map[int]int64{9600: 4010, 19200: 2005, 38400: 1750} {
		got := Silence(transport.Line{Baud: baud, DataBits: 8, Parity: "even", StopBits: 1})
		if got.Microseconds() != microseconds {
			t.Errorf("%d baud: %v", baud, got)
		}
	}
}

func TestALoginInABusURLIsNotQuoted(t *testing.T) {
	for _, url := range []string{"tcp://admin:hunter2@192.0.2.20", "modbus://admin:hunter2@192.0.2.20:502?baud=9600"} {
		if _, err := Parse(url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Error(err)
		}
	}
}
