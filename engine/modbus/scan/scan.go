// Package scan looks for Modbus meters on a bus, and asks the drivers what they are. It
// only reads, and holds the bus for one request or driver at a time, so that polls go on.
// It knows no sites.
package scan

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// serialTimeout is a little more than the slowest meter in the manuals takes.
const serialTimeout = 350 * time.Millisecond

// Config describes a scan.
type Config struct {
	protocol.ScanRequest
	Client *client.Bus
	Spec   busurl.Spec
	Clock  clock.Clock
	// Named are the models that the user has named. They are tried before the built-in ones.
	Named   []*meter.Model
	BuiltIn []*meter.Model
	// Hosted reports whether a hosted script has a meter at an address.
	Hosted   func(protocol.Address) bool
	Progress func(string)
}

// scanner is a scan under way.
type scanner struct {
	Config
	result protocol.ScanResult
	// silent has the units that have sent nothing at all.
	silent map[int]bool
	// probes is nil until they are needed. The first namedProbes are those of named models.
	probes      []modelProbe
	namedProbes int
}

// Run scans a bus. The result is valid even if the scan is cut short.
func Run(ctx context.Context, c Config) (protocol.ScanResult, error) {
	s := &scanner{Config: c, silent: map[int]bool{}}
	s.result = protocol.ScanResult{Found: []protocol.Found{}, Garbled: []protocol.Found{}}
	err := s.run(ctx)
	return s.result, err
}

func (s *scanner) run(ctx context.Context) error {
	spec := s.Spec
	if spec.Medium == transport.Simulated {
		return problem.Invalidf("sim:// has no meters until one is declared").
			WithHint("scan what `meterhost simulate` serves")
	}
	if s.AllLines && spec.Medium != transport.Serial {
		return problem.Invalidf("only a serial port can try other line settings").WithHint("set them in the gateway")
	}
	if spec.Medium == transport.Serial && !strings.Contains(s.Bus, "timeout=") {
		spec.Timeout = serialTimeout
	}
	if s.AllLines {
		return s.scanAllLines(ctx, spec)
	}
	defer s.sortByUnit()
	if err := s.sweep(ctx, spec, s.Units); err != nil {
		return err
	}
	return s.searchSelective(ctx, spec, likelyUnits)
}

// sortByUnit puts the meters in the order in which their units were asked for.
func (s *scanner) sortByUnit() {
	slices.SortStableFunc(s.result.Found, func(a, b protocol.Found) int {
		return cmp.Compare(slices.Index(s.Units, a.Unit), slices.Index(s.Units, b.Unit))
	})
}

// scanAllLines tries the first few units at each line setting, and the rest where
// something answered. Only if nothing did, it tries the rest everywhere.
func (s *scanner) scanAllLines(ctx context.Context, spec busurl.Spec) error {
	few := min(8, len(s.Units))
	settings := usualSettings(spec)
	var answering []busurl.Spec
	for _, setting := range settings {
		before := len(s.result.Found)
		if err := s.sweep(ctx, setting, s.Units[:few]); err != nil {
			return err
		}
		if len(s.result.Found) > before {
			answering = append(answering, setting)
		}
	}

	likely := likelyUnits
	if answering == nil {
		answering = settings
		likely = 1
	}
	for _, setting := range answering {
		if err := s.sweep(ctx, setting, s.Units[few:]); err != nil {
			return err
		}
		if err := s.searchSelective(ctx, setting, likely); err != nil {
			return err
		}
	}
	return nil
}

// usualSettings returns a bus as it is given, and then with the other usual baud rates
// and parities, the commonest first.
func usualSettings(given busurl.Spec) []busurl.Spec {
	settings := []busurl.Spec{given}
	for _, parity := range []string{"none", "even", "odd"} {
		for _, baud := range []int{9600, 19200, 38400, 2400, 4800, 1200, 57600, 115200} {
			other := given
			other.Line.Baud = baud
			other.Line.Parity = parity
			if other.Line != given.Line {
				settings = append(settings, other)
			}
		}
	}
	return settings
}

func (s *scanner) add(found protocol.Found) { s.result.Found = append(s.result.Found, found) }

// has reports whether a meter has been found at a unit.
func (s *scanner) has(unit int) bool {
	return slices.ContainsFunc(s.result.Found, func(f protocol.Found) bool { return f.Unit == unit && !f.AnyUnit })
}

func (s *scanner) lateReplies(unit int) int64 { return s.Client.UnitHealth(uint8(unit)).LateReplies }

// unknownAt is a device that has yet to be identified.
func unknownAt(spec busurl.Spec, unit int) protocol.Found {
	return protocol.Found{Bus: spec.URL(), Address: protocol.Address{Unit: unit}, Model: protocol.UnknownModel}
}

func endsScan(ctx context.Context, err error) bool {
	return ctx.Err() != nil || problem.CodeOf(err) == problem.Unreachable
}
