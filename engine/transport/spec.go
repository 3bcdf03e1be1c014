// Package transport reads bus URLs and opens the serial ports and TCP
// connections behind them. It moves bytes, and knows nothing of requests or
// meters.
package transport

import (
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// Medium is what carries a bus's bytes.
type Medium uint8

// The media.
const (
	Network Medium = iota
	Serial
	Simulated
)

var schemes = map[string]struct {
	medium  Medium
	framing frame.Framing
}{
	"tcp":       {Network, frame.TCP},
	"rtu":       {Serial, frame.RTU},
	"ascii":     {Serial, frame.ASCII},
	"rtu+tcp":   {Network, frame.RTU},
	"ascii+tcp": {Network, frame.ASCII},
	"sim":       {Simulated, frame.TCP},
}

// Line is how characters go over a serial line.
type Line struct {
	Baud     int
	DataBits int
	Parity   string // none, even or odd
	StopBits int
}

func (l Line) String() string {
	return fmt.Sprintf("%d %d%s%d", l.Baud, l.DataBits, strings.ToUpper(l.Parity[:1]), l.StopBits)
}

// Time returns how long n characters take. A line with no baud rate takes none.
func (l Line) Time(n int) time.Duration {
	if l.Baud == 0 {
		return 0
	}
	bits := 1 + l.DataBits + l.StopBits
	if l.Parity != "none" {
		bits++
	}
	return time.Duration(n*bits) * time.Second / time.Duration(l.Baud)
}

// Silence returns the pause that parts two RTU frames: 3.5 characters, and
// 1.75 ms above 19200 baud.
func (l Line) Silence() time.Duration {
	if l.Baud > 19200 {
		return 1750 * time.Microsecond
	}
	return l.Time(7) / 2
}

// Spec is a parsed bus URL. docs/buses.md explains the options.
type Spec struct {
	Medium  Medium
	Framing frame.Framing
	// Address is a host and port, or a device.
	Address string
	// Line is that of the port, or of the line behind a gateway. On tcp:// its
	// baud rate is 0 unless the URL gives one.
	Line Line

	Timeout      time.Duration
	Retries      int
	Gap          time.Duration
	UnitGap      time.Duration
	ConnectDelay time.Duration
	Turnaround   time.Duration
	LateLimit    time.Duration
	Echo         string // auto, on or off
	MaxRead      int
	// WideRegisters says that a register has four bytes.
	WideRegisters bool

	AnyTransaction bool
	AnyUnit        bool
	SingleReads    bool
	RS485          bool

	query string
}

const urlForms = "use tcp://HOST[:PORT], rtu://DEVICE, ascii://DEVICE, rtu+tcp://HOST:PORT, ascii+tcp://HOST:PORT or sim://"

// Parse reads a bus URL.
func Parse(text string) (Spec, error) {
	name, rest, found := strings.Cut(text, "://")
	scheme, known := schemes[strings.ToLower(name)]
	address, _, _ := strings.Cut(rest, "?")
	if strings.Contains(address, "@") && (!known || scheme.medium != Serial) { // and the errors below would quote it
		return Spec{}, problem.Invalidf("the URL of a bus has no user and no password").WithHint(urlForms)
	}
	if !found || !known {
		return Spec{}, problem.Invalidf("%.100q is not a bus", text).WithHint(urlForms)
	}
	s := Spec{
		Medium: scheme.medium, Framing: scheme.framing, Line: Line{9600, 8, "none", 1},
		Timeout: time.Second, Retries: 2, Turnaround: 200 * time.Millisecond, Echo: "auto", MaxRead: frame.MaxRegisters,
	}
	switch s.Framing {
	case frame.TCP:
		s.Line.Baud = 0
	case frame.ASCII:
		s.Line.DataBits, s.Line.Parity = 7, "even"
	}
	s.Address, s.query, _ = strings.Cut(rest, "?")
	err := s.checkAddress()
	if err == nil {
		err = s.setOptions(s.query)
	}
	if err != nil {
		return Spec{}, fmt.Errorf("bus %.200s: %w", text, err)
	}
	return s, nil
}

func (s *Spec) checkAddress() error {
	switch s.Medium {
	case Simulated:
		if s.Address != "" {
			return problem.Invalidf("a simulated bus has no address").WithHint("write sim://")
		}
	case Serial:
		if s.Address == "" || strings.HasPrefix(s.Address, "dev/") {
			return problem.Invalidf("the device's path is missing or lacks its first slash").
				WithHint("write it as in %s:///dev/ttyUSB0 or %[1]s://COM3", s.Framing)
		}
		if _, port, err := net.SplitHostPort(s.Address); err == nil && !strings.ContainsAny(s.Address, `/\`) && port != "" {
			return problem.Invalidf("%s is no serial device", s.Address).WithHint("for a gateway write %s+tcp://%s", s.Framing, s.Address)
		}
	default:
		return s.checkHost()
	}
	return nil
}

func (s *Spec) checkHost() error {
	u, err := url.Parse("//" + strings.TrimSuffix(s.Address, "/"))
	if err != nil || u.Host == "" || u.Path != "" || u.User != nil || u.Fragment != "" ||
		strings.Count(u.Host, ":") > 1 && u.Host[0] != '[' {
		return problem.Invalidf("%.100q is not a host and port", s.Address).WithHint("write them as in 192.0.2.20:502 or [2001:db8::1]:502")
	}
	port := u.Port()
	if port == "" && s.Framing == frame.TCP {
		port = "502"
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return problem.Invalidf("the port is missing or above 65535").WithHint("write it as in %s:4001", u.Hostname())
	}
	s.Address = net.JoinHostPort(strings.ToLower(u.Hostname()), strconv.Itoa(int(number)))
	return nil
}

// Name is the URL without its options.
func (s Spec) Name() string {
	switch {
	case s.Medium == Simulated:
		return "sim://"
	case s.Medium == Network && s.Framing != frame.TCP:
		return fmt.Sprintf("%s+tcp://%s", s.Framing, s.Address)
	}
	return fmt.Sprintf("%s://%s", s.Framing, s.Address)
}

// URL is the shortest URL that reaches the same meters: the name and, for a
// serial port, the line settings.
func (s Spec) URL() string {
	if s.Medium != Serial {
		return s.Name()
	}
	text := fmt.Sprintf("%s?baud=%d&parity=%s", s.Name(), s.Line.Baud, s.Line.Parity)
	if s.Line.DataBits != defaultDataBits(s.Framing, s.Line.Parity) {
		text += fmt.Sprintf("&databits=%d", s.Line.DataBits)
	}
	if s.Line.StopBits != 1 {
		text += fmt.Sprintf("&stopbits=%d", s.Line.StopBits)
	}
	return text
}

// String names the bus in messages.
func (s Spec) String() string {
	if s.Medium == Serial {
		return fmt.Sprintf("%s at %s", s.Address, s.Line)
	}
	return s.Name()
}

// Over returns s with the options that its URL leaves out taken from base.
func (s Spec) Over(base Spec) Spec {
	if s.Framing != base.Framing {
		return s
	}
	base.Address = s.Address
	_ = base.setOptions(s.query) // Parse has accepted them
	return base
}
