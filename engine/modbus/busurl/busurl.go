// Package busurl reads the URL of a Modbus bus: its framing, its port and its options.
// It opens nothing.
package busurl

import (
	"fmt"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Spec is a parsed bus URL. docs/buses.md explains the options.
type Spec struct {
	Medium  transport.Medium
	Framing frame.Framing
	// Address is a host and port, or a device.
	Address string
	// Line is that of the port, or of the line behind a gateway. On tcp:// its
	// baud rate is 0 unless the URL gives one.
	Line transport.Line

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

	// query has the options as they were written.
	query string
}

// Parse reads a bus URL.
func Parse(text string) (Spec, error) {
	url := transport.SplitURL(text)
	scheme, known := schemeNamed(url.Scheme)
	hasLogin := url.HasLogin() && scheme.medium != transport.Serial // a device's path may hold an @
	if !known || hasLogin {
		return Spec{}, transport.NotABus(text, Forms)
	}
	s := scheme.defaults()
	if err := s.setFrom(url); err != nil {
		return Spec{}, fmt.Errorf("bus %.200s: %w", text, err)
	}
	return s, nil
}

func (s *Spec) setFrom(url transport.URL) error {
	if err := s.setAddress(url); err != nil {
		return err
	}
	s.query = url.Query
	return s.setOptions(url.Query)
}

func (s *Spec) setAddress(url transport.URL) (err error) {
	switch {
	case s.Medium == transport.Simulated && url.Address != "":
		return problem.Invalidf("a simulated bus has no address").WithHint("write sim://")
	case s.Medium == transport.Simulated:
		return nil
	case s.Medium == transport.Serial:
		s.Address = url.Address
		return url.CheckDevice()
	}
	defaultPort := ""
	if s.Framing == frame.TCP {
		defaultPort = "502"
	}
	s.Address, err = url.HostAndPort(defaultPort)
	return err
}

// Port returns the port or socket that the URL leads to.
func (s Spec) Port() transport.Spec {
	return transport.Spec{
		Scheme:  s.schemeName(),
		Medium:  s.Medium,
		Address: s.Address,
		Line:    s.Line,
		RS485:   s.RS485,
		Timeout: s.Timeout,
	}
}

// schemeName follows the framing, which configuring a meter can change.
func (s Spec) schemeName() string {
	if s.Medium == transport.Simulated {
		return "sim"
	}
	for _, scheme := range schemes {
		if scheme.medium == s.Medium && scheme.framing == s.Framing {
			return scheme.name
		}
	}
	return s.Framing.String()
}

// At is the reverse of Port, for the devices' side of a line. Other options have their defaults.
func At(port transport.Spec) Spec {
	scheme, _ := schemeNamed(port.Scheme)
	s := scheme.defaults()
	s.Address = port.Address
	s.Line = port.Line
	return s
}

// Name is the URL without its options.
func (s Spec) Name() string { return s.Port().Name() }

// String names the bus in messages.
func (s Spec) String() string { return s.Port().String() }

// URL is the shortest URL that reaches the same meters: the name and, for a
// serial port, the line settings.
func (s Spec) URL() string {
	if s.Medium != transport.Serial {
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

// Over returns s with the options that its URL leaves out taken from base. Those of another
// framing would not fit, so then it returns s as it is.
func (s Spec) Over(base Spec) Spec {
	if s.Framing != base.Framing {
		return s
	}
	base.Address = s.Address
	_ = base.setOptions(s.query) // Parse has accepted them
	return base
}

// Silence returns the pause that parts two RTU frames on a line: 3.5 characters, and
// 1.75 ms above 19200 baud.
func Silence(line transport.Line) time.Duration {
	const (
		fixedAboveBaud = 19200
		fixedSilence   = 1750 * time.Microsecond
		halfCharacters = 7
	)
	if line.Baud > fixedAboveBaud {
		return fixedSilence
	}
	return line.Time(halfCharacters) / 2
}
