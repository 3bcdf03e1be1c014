package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// scanTimeout is a little more than the slowest meter in the manuals takes.
const scanTimeout = 350 * time.Millisecond

// unlikelyUnits are used by few sites.
var unlikelyUnits = []uint8{251, 233, 197}

// scanner holds the bus for one request or driver at a time, so polls go on.
type scanner struct {
	host     *Host
	line     *line
	models   []*meter.Model
	progress func(string)
	thorough bool
	// silent has the units that have sent nothing at all.
	silent      map[int]bool
	modelKnocks []modelKnock
	// ownModels and ownKnocks count those at the front that the user has named.
	ownModels, ownKnocks int
	protocol.ScanResult
}

func (s *Session) scan(ctx context.Context, in protocol.ScanRequest) (protocol.ScanResult, error) {
	sc := &scanner{
		host: s.host, progress: api.StreamsOf(ctx).Progress, thorough: in.Thorough, silent: map[int]bool{},
		ownModels:  len(in.Models),
		ScanResult: protocol.ScanResult{Found: []protocol.Found{}, Garbled: []protocol.Found{}},
	}
	spec, err := busurl.Parse(in.Bus)
	switch {
	case err != nil:
		return sc.ScanResult, err
	case spec.Medium == transport.Simulated:
		return sc.ScanResult, problem.Invalidf("sim:// has no meters until one is declared").WithHint("scan what `meterhost simulate` serves")
	case in.AllLines && spec.Medium != transport.Serial:
		return sc.ScanResult, problem.Invalidf("only a serial port can try other line settings").WithHint("set them in the gateway")
	}
	if sc.models, err = s.scanModels(in.Models); err != nil {
		return sc.ScanResult, err
	}
	d := &device{spec: spec}
	if err := s.host.lines.join(ctx, d); err != nil {
		return sc.ScanResult, err
	}
	defer s.host.lines.leave(d)
	spec, _, sc.line = s.host.lines.place(d)
	if !strings.Contains(in.Bus, "timeout=") && spec.Medium == transport.Serial {
		spec.Timeout = scanTimeout
	}
	if in.AllLines {
		err = sc.allLines(ctx, spec, in.Units)
		return sc.ScanResult, err
	}
	err = sc.sweep(ctx, spec, in.Units)
	if err == nil {
		err = sc.searchSelective(ctx, spec, in.Units, likelyUnits)
	}
	slices.SortStableFunc(sc.Found, func(a, b protocol.Found) int {
		return cmp.Compare(slices.Index(in.Units, a.Unit), slices.Index(in.Units, b.Unit))
	})
	return sc.ScanResult, err
}

// has reports whether a meter has been found at a unit.
func (sc *scanner) has(unit int) bool {
	return slices.ContainsFunc(sc.Found, func(f protocol.Found) bool { return f.Unit == unit && !f.AnyUnit })
}

func (s *Session) scanModels(names []string) (models []*meter.Model, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range names {
		m, err := s.model(name)
		if err != nil {
			return nil, err
		}
		// A user's driver is named by its path, since that is how a script names it.
		models = append(models, &meter.Model{About: m.About, Code: m.Code})
		models[len(models)-1].Name = name
	}
	builtIn, err := s.host.Models.All()
	return append(models, builtIn...), err
}

// allLines tries the first few units at each setting, and the rest where something
// answered. Only if nothing did, it tries the rest everywhere.
func (sc *scanner) allLines(ctx context.Context, spec busurl.Spec, units []int) error {
	const few = 8
	settings := []busurl.Spec{spec}
	for _, parity := range []string{"none", "even", "odd"} {
		for _, baud := range []int{9600, 19200, 38400, 2400, 4800, 1200, 57600, 115200} {
			other := spec
			if other.Line.Baud, other.Line.Parity = baud, parity; other.Line != spec.Line {
				settings = append(settings, other)
			}
		}
	}
	first, rest := units[:min(few, len(units))], units[min(few, len(units)):]
	var lively []busurl.Spec
	for _, setting := range settings {
		before := len(sc.Found)
		if err := sc.sweep(ctx, setting, first); err != nil {
			return err
		}
		if len(sc.Found) > before {
			lively = append(lively, setting)
		}
	}
	likely := likelyUnits
	if lively == nil {
		lively = settings
		likely = 1
	}
	for _, setting := range lively {
		if err := sc.sweep(ctx, setting, rest); err != nil {
			return err
		}
		if err := sc.searchSelective(ctx, setting, units, likely); err != nil {
			return err
		}
	}
	return nil
}

func (sc *scanner) sweep(ctx context.Context, spec busurl.Spec, units []int) error {
	everywhere, err := sc.answersEverywhere(ctx, spec, units)
	if err != nil || len(sc.Found) > 0 && sc.Found[0].AnyUnit && sc.Found[0].Model != protocol.UnknownModel {
		return err
	}
	late := map[int]int64{}
	for i, unit := range units {
		// A meter that ignores parity errors would be found once for each parity.
		if sc.has(unit) {
			continue
		}
		sc.progress(fmt.Sprintf("%s: unit %d (%d of %d), %d found", spec, unit, i+1, len(units), len(sc.Found)))
		before := sc.line.UnitHealth(uint8(unit)).LateReplies
		found, err := sc.try(ctx, spec, uint8(unit), everywhere)
		if err != nil {
			return err
		}
		if !found {
			late[unit] = before
		}
	}
	for _, unit := range units {
		if before, silent := late[unit]; silent && sc.line.UnitHealth(uint8(unit)).LateReplies > before {
			patient := spec
			patient.Timeout = 3 * time.Second
			if _, err := sc.try(ctx, patient, uint8(unit), everywhere); err != nil {
				return err
			}
		}
	}
	return nil
}

// try reports whether a unit answers, and otherwise than a device does everywhere.
func (sc *scanner) try(ctx context.Context, spec busurl.Spec, unit uint8, everywhere string) (bool, error) {
	answer, err := sc.knock(ctx, spec, unit)
	sc.silent[int(unit)] = client.Silent(err)
	switch code := problem.CodeOf(err); {
	case code == problem.Checksum || code == problem.BadReply:
		sc.Garbled = append(sc.Garbled, protocol.Found{Bus: spec.URL(), Address: protocol.Address{Unit: int(unit)}, Model: protocol.UnknownModel, Note: err.Error()})
		return true, nil
	case code == problem.Timeout || code == problem.Offline || err == nil && answer == everywhere:
		return false, nil
	case err != nil:
		return false, err
	}
	found, err := sc.identify(ctx, spec, unit)
	sc.Found = append(sc.Found, found)
	return true, err
}

// knock returns what a unit answers to a harmless read. A refusal is an answer.
func (sc *scanner) knock(ctx context.Context, spec busurl.Spec, unit uint8) (answer string, err error) {
	spec.Retries = 0
	for range 3 {
		err = sc.line.Hold(ctx, spec, func(c *client.Conn) error {
			c.Searching = true
			data, err := c.Probe(ctx, frame.Request{Unit: unit, Function: frame.ReadHolding, Count: 2})
			if answer = fmt.Sprintf("%d bytes", len(data)); problem.CodeOf(err) == problem.Exception {
				exception, _ := errors.AsType[frame.Exception](err)
				answer, err = exception.Error(), nil
			}
			return err
		})
		if code := problem.CodeOf(err); code != problem.Checksum && code != problem.BadReply {
			break
		}
	}
	return answer, err
}

// answersEverywhere finds a network device that ignores the unit id, by asking at
// three units that few sites use. It returns that device's answer.
func (sc *scanner) answersEverywhere(ctx context.Context, spec busurl.Spec, units []int) (answer string, err error) {
	if spec.Medium != transport.Network || len(units) == 0 {
		return "", nil
	}
	var found protocol.Found
	for i, unit := range unlikelyUnits {
		if answer, err = sc.knock(ctx, spec, unit); problem.CodeOf(err) == problem.Unreachable {
			return "", err
		}
		if err != nil {
			return "", ctx.Err()
		}
		other, err := sc.identify(ctx, spec, unit)
		if other.Unit = units[0]; err != nil || i > 0 && other != found {
			return "", err
		}
		found = other
	}
	found.AnyUnit = true
	sc.Found = append(sc.Found, found)
	return answer, nil
}

func (sc *scanner) identify(ctx context.Context, spec busurl.Spec, unit uint8) (protocol.Found, error) {
	found := protocol.Found{Bus: spec.URL(), Address: protocol.Address{Unit: int(unit)}, Model: protocol.UnknownModel}
	sc.progress(fmt.Sprintf("%s: unit %d answers, asking the drivers", spec, unit))
	spec.Retries = min(spec.Retries, 1)
	searched := false
	for _, model := range sc.models {
		recognised, err := sc.recognise(ctx, spec, &meter.Meter{Model: model, Unit: unit, Clock: sc.host.Clock}, &found)
		switch {
		case recognised || endsScan(ctx, err):
			return found, err
		case client.Silent(err) && !searched: // it would make most of the other drivers wait too
			searched = true
			answered, err := sc.answeredKnocks(ctx, spec, unit, sc.knocks(ctx))
			if err != nil {
				return found, err
			}
			if len(answered) < len(sc.modelKnocks)-1 { // or else a frame was merely lost
				return sc.identifySelective(ctx, spec, unit, answered)
			}
		}
	}
	return found, nil
}

// recognise has one driver look at a unit, and notes what it finds.
func (sc *scanner) recognise(ctx context.Context, spec busurl.Spec, m *meter.Meter, found *protocol.Found) (bool, error) {
	var info map[string]any
	err := sc.line.Hold(ctx, spec, func(c *client.Conn) (err error) {
		c.Searching = true
		info, err = m.Recognise(ctx, c)
		return err
	})
	if code := problem.CodeOf(err); code == problem.Offline && !client.Silent(err) || code == problem.Forbidden {
		found.Note = fmt.Sprintf("if it is a %s: %s", m.Model.Name, err)
	}
	if err != nil || info == nil {
		return false, err
	}
	found.Model = m.Model.Name
	found.Note = ""
	found.Variant, _ = info["variant"].(string)
	found.Serial, _ = info["serial"].(string)
	return true, nil
}

func endsScan(ctx context.Context, err error) bool {
	return ctx.Err() != nil || problem.CodeOf(err) == problem.Unreachable
}
