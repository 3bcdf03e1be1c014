package busurl

import (
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// Forms lists the URLs that Parse takes, for a message.
const Forms = "tcp://HOST[:PORT], rtu://DEVICE, ascii://DEVICE, rtu+tcp://HOST:PORT, ascii+tcp://HOST:PORT or sim://"

// scheme is what the first word of a URL stands for.
type scheme struct {
	name    string
	medium  transport.Medium
	framing frame.Framing
}

var schemes = []scheme{
	{"tcp", transport.Network, frame.TCP},
	{"rtu", transport.Serial, frame.RTU},
	{"ascii", transport.Serial, frame.ASCII},
	{"rtu+tcp", transport.Network, frame.RTU},
	{"ascii+tcp", transport.Network, frame.ASCII},
	{"sim", transport.Simulated, frame.TCP},
}

func schemeNamed(name string) (scheme, bool) {
	for _, s := range schemes {
		if s.name == name {
			return s, true
		}
	}
	return scheme{}, false
}

// HasScheme reports whether URLs that start with a word are those of Modbus.
func HasScheme(name string) bool {
	_, known := schemeNamed(name)
	return known
}

// defaults returns the Spec of a URL with no address and no options.
func (sc scheme) defaults() Spec {
	s := Spec{
		Medium:     sc.medium,
		Framing:    sc.framing,
		Line:       transport.Line{Baud: 9600, DataBits: 8, Parity: "none", StopBits: 1},
		Timeout:    time.Second,
		Retries:    2,
		Turnaround: 200 * time.Millisecond,
		Echo:       "auto",
		MaxRead:    frame.MaxRegisters,
	}
	switch s.Framing {
	case frame.TCP:
		s.Line.Baud = 0
	case frame.ASCII:
		s.Line.DataBits = 7
		s.Line.Parity = "even"
	}
	return s
}
