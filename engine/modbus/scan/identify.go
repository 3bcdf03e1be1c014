package scan

import (
	"context"
	"fmt"
	"slices"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// identify asks each driver in turn whether the device at a unit is one of its own.
func (s *scanner) identify(ctx context.Context, spec busurl.Spec, unit int) (protocol.Found, error) {
	found := unknownAt(spec, unit)
	s.Progress(fmt.Sprintf("%s: unit %d answers, asking the drivers", spec, unit))
	spec.Retries = min(spec.Retries, 1)
	probed := false
	for _, model := range slices.Concat(s.Named, s.BuiltIn) {
		recognised, err := s.recognise(ctx, spec, s.candidate(model, unit), &found)
		if recognised || endsScan(ctx, err) {
			return found, err
		}
		if probed || !client.Silent(err) {
			continue
		}
		// A selective meter would make most of the other drivers wait too.
		probed = true
		probes := s.modelProbes(ctx)
		answered, err := s.answeredProbes(ctx, spec, unit, probes)
		if err != nil {
			return found, err
		}
		if len(answered) < len(probes)-1 { // or else a frame was merely lost
			return s.identifySelective(ctx, spec, unit, answered)
		}
	}
	return found, nil
}

func (s *scanner) candidate(model *meter.Model, unit int) *meter.Meter {
	return &meter.Meter{Model: model, Unit: uint8(unit), Clock: s.Clock}
}

// recognise has one driver look at a unit, and notes what it finds.
func (s *scanner) recognise(
	ctx context.Context, spec busurl.Spec, candidate *meter.Meter, found *protocol.Found,
) (bool, error) {
	var info map[string]any
	err := s.Client.Hold(ctx, spec, func(c *client.Conn) (err error) {
		c.Searching = true
		info, err = candidate.Recognise(ctx, c)
		return err
	})
	// A driver says Offline of an interface that answers, but has lost its meter.
	code := problem.CodeOf(err)
	meterMissing := code == problem.Offline && !client.Silent(err)
	if meterMissing || code == problem.Forbidden {
		found.Note = fmt.Sprintf("if it is a %s: %s", candidate.Model.Name, err)
	}
	if err != nil || info == nil {
		return false, err
	}
	found.Model = candidate.Model.Name
	found.Note = ""
	found.Variant, _ = info["variant"].(string)
	found.Serial, _ = info["serial"].(string)
	return true, nil
}
