package busurl

import (
	"maps"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

func (s *Spec) options() transport.Options {
	options := transport.Options{
		"timeout":        transport.DurationOption(&s.Timeout, time.Millisecond, 5*time.Minute),
		"retries":        transport.WholeOption(&s.Retries, 0, 20),
		"gap":            transport.DurationOption(&s.Gap, 0, time.Minute),
		"unitGap":        transport.DurationOption(&s.UnitGap, 0, time.Minute),
		"connectDelay":   transport.DurationOption(&s.ConnectDelay, 0, time.Minute),
		"turnaround":     transport.DurationOption(&s.Turnaround, 0, time.Minute),
		"lateLimit":      transport.DurationOption(&s.LateLimit, time.Millisecond, 24*time.Hour),
		"echo":           transport.WordOption(&s.Echo, "auto", "on", "off"),
		"maxRead":        transport.WholeOption(&s.MaxRead, 1, frame.MaxRegisters),
		"registerBytes":  registerBytesOption(&s.WideRegisters),
		"anyTransaction": transport.FlagOption(&s.AnyTransaction),
		"anyUnit":        transport.FlagOption(&s.AnyUnit),
		"singleReads":    transport.FlagOption(&s.SingleReads),
		"rs485":          transport.FlagOption(&s.RS485),
	}
	maps.Copy(options, s.Line.Options())
	return options
}

func (s *Spec) setOptions(query string) error {
	given, err := s.options().Apply(query)
	if err != nil {
		return err
	}
	if given["parity"] && !given["databits"] {
		s.Line.DataBits = defaultDataBits(s.Framing, s.Line.Parity)
	}
	switch {
	case s.Framing == frame.RTU && s.Line.DataBits != 8:
		return problem.Invalidf("RTU needs 8 data bits").WithHint("for 7, use ascii://")
	case s.RS485 && s.Medium != transport.Serial:
		return problem.Invalidf("rs485 is an option of serial ports").WithHint("remove it")
	}
	return nil
}

// defaultDataBits gives ASCII 7 bits beside a parity bit, and everything else 8.
func defaultDataBits(framing frame.Framing, parity string) int {
	if framing == frame.ASCII && parity != "none" {
		return 7
	}
	return 8
}

func registerBytesOption(wide *bool) transport.Option {
	return func(text string) string {
		if text != "2" && text != "4" {
			return "2 or 4"
		}
		*wide = text == "4"
		return ""
	}
}
