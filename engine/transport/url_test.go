package transport

import (
	"strings"
	"testing"

	"meterhost/store/problem"
)

func expectInvalid(t *testing.T, input string, err error, want string) {
	t.Helper()
	if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), want) {
		t.Errorf("%q: got %v, want %q", input, err, want)
	}
}

func TestSplitURL(t *testing.T) {
	for text, want := range map[string]URL{
		"RTU+tcp://Host:1?a=1&b": {Scheme: "rtu+tcp", Address: "Host:1", Query: "a=1&b"},
		"rtu:///dev/a%20b#c":     {Scheme: "rtu", Address: "/dev/a%20b#c"},
		"sim://":                 {Scheme: "sim"},
		"/dev/ttyUSB0":           {},
	} {
		if got := SplitURL(text); got != want {
			t.Errorf("%s: %+v", text, got)
		}
	}
}

func TestNotABusQuotesNoLogin(t *testing.T) {
	for text, want := range map[string]string{
		"udp://host":               `"udp://host" is not a bus: use tcp://HOST`,
		"tcp://admin:hunter2@host": "the URL of a bus has no user and no password: use tcp://HOST",
	} {
		if got := NotABus(text, "tcp://HOST").Error(); got != want {
			t.Error(got)
		}
	}
}

func TestCheckDevice(t *testing.T) {
	for _, address := range []string{"/dev/ttyUSB0", "COM3", `\\.\COM10`, "/dev/serial/by-path/pci-0:1.0"} {
		if err := (URL{Address: address}).CheckDevice(); err != nil {
			t.Errorf("%s: %v", address, err)
		}
	}
	for address, want := range map[string]string{
		"":              "rtu:///dev/ttyUSB0 or rtu://COM3",
		"dev/ttyUSB0":   "lacks its first slash",
		"192.0.2.1:502": "rtu+tcp://192.0.2.1:502",
	} {
		expectInvalid(t, address, URL{Scheme: "rtu", Address: address}.CheckDevice(), want)
	}
}

func TestHostAndPort(t *testing.T) {
	for address, want := range map[string]string{
		"Meter.Example": "meter.example:502",
		"host:0080/":    "host:80",
		"[2001:DB8::1]": "[2001:db8::1]:502",
		":0":            ":0",
	} {
		if got, err := (URL{Address: address}).HostAndPort("502"); got != want || err != nil {
			t.Errorf("%s: %s, %v", address, got, err)
		}
	}
	for address, want := range map[string]string{
		"":            "not a host and port",
		"host:1/path": "not a host and port",
		"host:1#top":  "not a host and port",
		"2001:db8::1": "not a host and port",
		"host":        "host:4001",
		"host:65536":  "above 65535",
	} {
		_, err := URL{Address: address}.HostAndPort("")
		expectInvalid(t, address, err, want)
	}
}
