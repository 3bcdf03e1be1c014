package scan

import (
	"context"
	"errors"
	"fmt"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// unlikelyUnits are used by few sites. A device that answers at all of them ignores the unit.
var unlikelyUnits = []int{251, 233, 197}

// slowMeterTimeout is the wait for a unit whose reply has come too late before.
const slowMeterTimeout = 3 * time.Second

// sweep asks each unit for the same harmless read.
func (s *scanner) sweep(ctx context.Context, spec busurl.Spec, units []int) error {
	everywhere, err := s.findDeviceAtEveryUnit(ctx, spec, units)
	if err != nil {
		return err
	}
	if found := s.result.Found; len(found) > 0 && found[0].AnyUnit && found[0].Model != protocol.UnknownModel {
		return nil // a meter of its own on the network, and no gateway
	}

	// lateBefore has, for each unit that did not answer, its count of late replies until then.
	lateBefore := map[int]int64{}
	for i, unit := range units {
		if s.has(unit) {
			continue // a meter that ignores parity errors would be found once for each parity
		}
		s.Progress(fmt.Sprintf("%s: unit %d (%d of %d), %d found", spec, unit, i+1, len(units), len(s.result.Found)))
		late := s.lateReplies(unit)
		answered, err := s.try(ctx, spec, unit, everywhere)
		if err != nil {
			return err
		}
		if !answered {
			lateBefore[unit] = late
		}
	}

	patient := spec
	patient.Timeout = slowMeterTimeout
	for _, unit := range units {
		late, unanswered := lateBefore[unit]
		if !unanswered || s.lateReplies(unit) == late {
			continue
		}
		if _, err := s.try(ctx, patient, unit, everywhere); err != nil {
			return err
		}
	}
	return nil
}

// try notes what is at a unit. It reports whether that answers, and otherwise than a
// device does at every unit.
func (s *scanner) try(ctx context.Context, spec busurl.Spec, unit int, everywhere string) (bool, error) {
	answer, err := s.ask(ctx, spec, unit)
	s.silent[unit] = client.Silent(err)
	code := problem.CodeOf(err)
	switch {
	case garbled(err):
		found := unknownAt(spec, unit)
		found.Note = err.Error()
		s.result.Garbled = append(s.result.Garbled, found)
		return true, nil
	case code == problem.Timeout || code == problem.Offline:
		return false, nil
	case err != nil:
		return false, err
	case answer == everywhere:
		return false, nil
	}
	found, err := s.identify(ctx, spec, unit)
	s.add(found)
	return true, err
}

func garbled(err error) bool {
	code := problem.CodeOf(err)
	return code == problem.Checksum || code == problem.BadReply
}

// ask returns, in words, what a unit answers to a harmless read. A refusal is an answer.
// Silence is not tried again, since most units are silent.
func (s *scanner) ask(ctx context.Context, spec busurl.Spec, unit int) (answer string, err error) {
	const tries = 3
	spec.Retries = 0
	read := frame.Request{Unit: uint8(unit), Function: frame.ReadHolding, Count: 2}
	for range tries {
		err = s.Client.Hold(ctx, spec, func(c *client.Conn) error {
			c.Searching = true
			data, err := c.Probe(ctx, read)
			if problem.CodeOf(err) == problem.Exception {
				exception, _ := errors.AsType[frame.Exception](err)
				answer = exception.Error()
				return nil
			}
			answer = fmt.Sprintf("%d bytes", len(data))
			return err
		})
		if !garbled(err) {
			break
		}
	}
	return answer, err
}

// findDeviceAtEveryUnit notes a network device that ignores the unit, and returns its answer.
func (s *scanner) findDeviceAtEveryUnit(ctx context.Context, spec busurl.Spec, units []int) (string, error) {
	if spec.Medium != transport.Network || len(units) == 0 {
		return "", nil
	}
	var answer string
	var device protocol.Found
	for i, unit := range unlikelyUnits {
		var err error
		answer, err = s.ask(ctx, spec, unit)
		if problem.CodeOf(err) == problem.Unreachable {
			return "", err
		}
		if err != nil {
			return "", ctx.Err()
		}
		found, err := s.identify(ctx, spec, unit)
		if err != nil {
			return "", err
		}
		found.Unit = units[0]
		if i > 0 && found != device {
			return "", nil
		}
		device = found
	}
	device.AnyUnit = true
	s.add(device)
	return answer, nil
}
