package transport

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

// option sets a field from its text. If it cannot, it says what it would take.
type option func(text string) (want string)

func (s *Spec) options() map[string]option {
	return map[string]option{
		"baud":           whole(&s.Line.Baud, 50, 4_000_000),
		"databits":       whole(&s.Line.DataBits, 7, 8),
		"parity":         word(&s.Line.Parity, "none", "even", "odd"),
		"stopbits":       whole(&s.Line.StopBits, 1, 2),
		"timeout":        span(&s.Timeout, time.Millisecond, 5*time.Minute),
		"retries":        whole(&s.Retries, 0, 20),
		"gap":            span(&s.Gap, 0, time.Minute),
		"unitGap":        span(&s.UnitGap, 0, time.Minute),
		"connectDelay":   span(&s.ConnectDelay, 0, time.Minute),
		"turnaround":     span(&s.Turnaround, 0, time.Minute),
		"lateLimit":      span(&s.LateLimit, time.Millisecond, 24*time.Hour),
		"echo":           word(&s.Echo, "auto", "on", "off"),
		"maxRead":        whole(&s.MaxRead, 1, frame.MaxRegisters),
		"registerBytes":  registerBytes(&s.WideRegisters),
		"anyTransaction": flag(&s.AnyTransaction),
		"anyUnit":        flag(&s.AnyUnit),
		"singleReads":    flag(&s.SingleReads),
		"rs485":          flag(&s.RS485),
	}
}

func (s *Spec) setOptions(query string) error {
	options := s.options()
	given := map[string]bool{}
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		name, text, _ := strings.Cut(pair, "=")
		set, ok := options[name]
		switch {
		case !ok:
			return problem.Unknown("option", name, slices.Sorted(maps.Keys(options)))
		case given[name]:
			return problem.Invalidf("%s is given twice", name)
		}
		given[name] = true
		if want := set(text); want != "" {
			return problem.Invalidf("%s cannot be %.40q", name, text).WithHint("use %s", want)
		}
	}
	if given["parity"] && !given["databits"] {
		s.Line.DataBits = defaultDataBits(s.Framing, s.Line.Parity)
	}
	switch {
	case s.Framing == frame.RTU && s.Line.DataBits != 8:
		return problem.Invalidf("RTU needs 8 data bits").WithHint("for 7, use ascii://")
	case s.RS485 && s.Medium != Serial:
		return problem.Invalidf("rs485 is an option of serial ports").WithHint("remove it")
	}
	return nil
}

func defaultDataBits(framing frame.Framing, parity string) int {
	if framing == frame.ASCII && parity != "none" {
		return 7
	}
	return 8
}

func whole(field *int, low, high int) option {
	return func(text string) string {
		n, err := strconv.Atoi(text)
		if err != nil || n < low || n > high {
			return fmt.Sprintf("a whole number from %d to %d", low, high)
		}
		*field = n
		return ""
	}
}

func span(field *time.Duration, low, high time.Duration) option {
	return func(text string) string {
		d, err := time.ParseDuration(text)
		if err != nil || d < low || d > high {
			return fmt.Sprintf("a time with its unit, such as 300ms, from %v to %v", low, high)
		}
		*field = d
		return ""
	}
}

func word(field *string, choices ...string) option {
	return func(text string) string {
		if !slices.Contains(choices, text) {
			return "one of " + strings.Join(choices, ", ")
		}
		*field = text
		return ""
	}
}

func registerBytes(wide *bool) option {
	return func(text string) string {
		if text != "2" && text != "4" {
			return "2 or 4"
		}
		*wide = text == "4"
		return ""
	}
}

func flag(field *bool) option {
	return func(text string) string {
		on, err := strconv.ParseBool(text)
		if err != nil && text != "" {
			return "true or false"
		}
		*field = on || text == ""
		return ""
	}
}
