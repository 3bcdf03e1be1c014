package scan

import (
	"context"
	"fmt"
	"slices"
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
)

// A selective meter stays silent for a register that it lacks, and so for the one that
// a sweep asks for. It is found by asking for a register of each model in turn. That takes
// seconds for a unit, so unless the scan is thorough it is done only where meters usually are.

const (
	// likelyUnits is how many of the first units are searched, once a meter has been found.
	likelyUnits = 8
	// searchTime is how long the search goes on, and lastResortTime how long if nothing has been found.
	searchTime     = 15 * time.Second
	lastResortTime = time.Minute
	// hastyTimeout is the wait for each of those reads. A later reply is still noticed.
	hastyTimeout = 80 * time.Millisecond
)

// modelProbe is a read that some models are sure to answer.
type modelProbe struct {
	read   frame.Request
	models []*meter.Model
}

func (s *scanner) modelProbes(ctx context.Context) []modelProbe {
	if s.probes == nil {
		s.addProbes(ctx, s.Named)
		s.namedProbes = len(s.probes)
		s.addProbes(ctx, s.BuiltIn)
	}
	return s.probes
}

func (s *scanner) addProbes(ctx context.Context, models []*meter.Model) {
	for _, model := range models {
		for _, read := range model.Knocks(ctx).Essential {
			i := slices.IndexFunc(s.probes, func(p modelProbe) bool {
				return p.read.Function == read.Function && p.read.Address == read.Address && p.read.Count == read.Count
			})
			if i < 0 {
				i = len(s.probes)
				s.probes = append(s.probes, modelProbe{read: read})
			}
			s.probes[i].models = append(s.probes[i].models, model)
		}
	}
}

// searchSelective looks for selective meters at the silent units, of which the first few
// count as likely. So does the unit after each meter that has been found. The time spent
// on units that stay silent is limited.
func (s *scanner) searchSelective(ctx context.Context, spec busurl.Spec, likely int) error {
	var wasted time.Duration
	for i, unit := range s.Units {
		if s.has(unit) || !s.silent[unit] {
			continue
		}
		afterMeter := i > 0 && s.has(s.Units[i-1])
		worthwhile := (i < likely || afterMeter) && wasted < searchTime
		lastResort := len(s.result.Found) == 0 && likely > 1 && wasted < lastResortTime
		probes := s.modelProbes(ctx)
		if !s.Thorough && !worthwhile && !lastResort {
			s.result.Unsearched = true
			probes = probes[:s.namedProbes] // the user has named those models, so they are likely everywhere
		}

		const progress = "%s: unit %d, with the registers of each model, %d found"
		s.Progress(fmt.Sprintf(progress, spec, unit, len(s.result.Found)))
		began := s.Clock.Elapsed()
		answered, err := s.answeredProbes(ctx, spec, unit, probes)
		if err != nil {
			return err
		}
		if answered == nil {
			wasted += s.Clock.Elapsed() - began
			continue
		}

		found, err := s.identifySelective(ctx, spec, unit, answered)
		found.AnyUnit = err == nil && s.answersAtEveryUnit(ctx, spec, answered[0])
		s.add(found)
		if err != nil || found.AnyUnit {
			return err
		}
	}
	return nil
}

// answersAtEveryUnit reports whether a network device answers a probe whatever its unit.
func (s *scanner) answersAtEveryUnit(ctx context.Context, spec busurl.Spec, probe modelProbe) bool {
	if spec.Medium != transport.Network {
		return false
	}
	for _, unit := range unlikelyUnits {
		answered, _ := s.tryProbes(ctx, spec, unit, []modelProbe{probe}) // with an error, none is
		if answered == nil {
			return false
		}
	}
	return true
}

// answeredProbes returns those of some probes that a unit answers. Where it can, it first
// looks for any life with a short wait.
func (s *scanner) answeredProbes(
	ctx context.Context, spec busurl.Spec, unit int, probes []modelProbe,
) ([]modelProbe, error) {
	if spec.Framing == frame.TCP { // a gateway would still be waiting for the meter
		return s.tryProbes(ctx, spec, unit, probes)
	}
	hasty := spec
	hasty.Timeout = min(spec.Timeout, hastyTimeout)
	late := s.lateReplies(unit)
	answered, err := s.tryProbes(ctx, hasty, unit, probes)
	if err != nil {
		return nil, err
	}
	if answered == nil && s.lateReplies(unit) == late {
		return nil, nil
	}
	return s.tryProbes(ctx, spec, unit, probes) // a slow reply may have gone to the wrong read
}

func (s *scanner) tryProbes(
	ctx context.Context, spec busurl.Spec, unit int, probes []modelProbe,
) (answered []modelProbe, _ error) {
	for _, probe := range probes {
		probe.read.Unit = uint8(unit)
		err := s.Client.Hold(ctx, spec, func(c *client.Conn) error {
			return c.Knock(ctx, probe.read)
		})
		if endsScan(ctx, err) {
			return nil, err
		}
		if err == nil {
			answered = append(answered, probe)
		}
	}
	return answered, nil
}

// identifySelective asks only the drivers whose probe the unit has answered.
func (s *scanner) identifySelective(
	ctx context.Context, spec busurl.Spec, unit int, answered []modelProbe,
) (protocol.Found, error) {
	found := unknownAt(spec, unit)
	spec.Retries = min(spec.Retries, 1)
	if spec.LateLimit == 0 && !s.Hosted(found.Address) {
		// The search has left a reply of every length outstanding. No stored value rests on this.
		spec.LateLimit = 2 * spec.Timeout
	}
	for _, probe := range answered {
		for _, model := range probe.models {
			candidate := s.candidate(model, unit)
			candidate.Answers(probe.read)
			recognised, err := s.recognise(ctx, spec, candidate, &found)
			if recognised || endsScan(ctx, err) {
				return found, err
			}
		}
	}
	return found, nil
}
