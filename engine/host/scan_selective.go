package host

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
// a scan asks for. It is found by asking for a register of each model in turn. That takes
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

// modelKnock is a read that some models are sure to answer.
type modelKnock struct {
	read   frame.Request
	models []*meter.Model
}

func (sc *scanner) knocks(ctx context.Context) []modelKnock {
	if sc.modelKnocks != nil {
		return sc.modelKnocks
	}
	for i, model := range sc.models {
		if i == sc.ownModels {
			sc.ownKnocks = len(sc.modelKnocks)
		}
		for _, read := range model.Knocks(ctx).Essential {
			sc.addKnock(model, read)
		}
	}
	return sc.modelKnocks
}

func (sc *scanner) addKnock(model *meter.Model, read frame.Request) {
	i := slices.IndexFunc(sc.modelKnocks, func(k modelKnock) bool {
		return k.read.Function == read.Function && k.read.Address == read.Address && k.read.Count == read.Count
	})
	if i < 0 {
		i = len(sc.modelKnocks)
		sc.modelKnocks = append(sc.modelKnocks, modelKnock{read: read})
	}
	sc.modelKnocks[i].models = append(sc.modelKnocks[i].models, model)
}

// searchSelective looks for selective meters among some units, of which the first few
// count as likely. So does the unit after each meter that has been found. The time spent
// on units that stay silent is limited.
func (sc *scanner) searchSelective(ctx context.Context, spec busurl.Spec, units []int, likely int) error {
	var wasted time.Duration
	for i, unit := range units {
		if sc.has(unit) || !sc.silent[unit] {
			continue
		}
		afterMeter := i > 0 && sc.has(units[i-1])
		worthwhile := (i < likely || afterMeter) && wasted < searchTime
		lastResort := len(sc.Found) == 0 && likely > 1 && wasted < lastResortTime
		knocks := sc.knocks(ctx)
		if !sc.thorough && !worthwhile && !lastResort {
			sc.Unsearched = true
			knocks = knocks[:sc.ownKnocks] // the user has named those models, so they are likely everywhere
		}
		sc.progress(fmt.Sprintf("%s: unit %d, with the registers of each model, %d found", spec, unit, len(sc.Found)))
		began := sc.host.Clock.Elapsed()
		answered, err := sc.answeredKnocks(ctx, spec, uint8(unit), knocks)
		if err != nil {
			return err
		}
		if answered == nil {
			wasted += sc.host.Clock.Elapsed() - began
			continue
		}
		found, err := sc.identifySelective(ctx, spec, uint8(unit), answered)
		found.AnyUnit = err == nil && sc.ignoresUnit(ctx, spec, answered[0])
		sc.Found = append(sc.Found, found)
		if err != nil || found.AnyUnit {
			return err
		}
	}
	return nil
}

// ignoresUnit reports whether a network device answers a read at units that few sites use.
func (sc *scanner) ignoresUnit(ctx context.Context, spec busurl.Spec, k modelKnock) bool {
	if spec.Medium != transport.Network {
		return false
	}
	for _, unit := range unlikelyUnits {
		if answered, _ := sc.tryKnocks(ctx, spec, unit, []modelKnock{k}); answered == nil {
			return false
		}
	}
	return true
}

// answeredKnocks returns those of the models' reads that a unit answers.
func (sc *scanner) answeredKnocks(
	ctx context.Context, spec busurl.Spec, unit uint8, knocks []modelKnock,
) ([]modelKnock, error) {
	if spec.Framing == frame.TCP { // a gateway would still be waiting for the meter
		return sc.tryKnocks(ctx, spec, unit, knocks)
	}
	hasty := spec
	hasty.Timeout = min(spec.Timeout, hastyTimeout)
	late := sc.line.UnitHealth(unit).LateReplies
	answered, err := sc.tryKnocks(ctx, hasty, unit, knocks)
	if err != nil || answered == nil && sc.line.UnitHealth(unit).LateReplies == late {
		return nil, err
	}
	return sc.tryKnocks(ctx, spec, unit, knocks) // there is life, and a slow reply may have gone to the wrong read
}

func (sc *scanner) tryKnocks(
	ctx context.Context, spec busurl.Spec, unit uint8, knocks []modelKnock,
) (answered []modelKnock, _ error) {
	for _, k := range knocks {
		k.read.Unit = unit
		err := sc.line.Hold(ctx, spec, func(c *client.Conn) error {
			return c.Knock(ctx, k.read)
		})
		if err == nil {
			answered = append(answered, k)
		}
		if endsScan(ctx, err) {
			return nil, err
		}
	}
	return answered, nil
}

// identifySelective asks only the drivers whose read the unit has answered.
func (sc *scanner) identifySelective(
	ctx context.Context, spec busurl.Spec, unit uint8, answered []modelKnock,
) (protocol.Found, error) {
	found := protocol.Found{Bus: spec.URL(), Address: protocol.Address{Unit: int(unit)}, Model: protocol.UnknownModel}
	spec.Retries = min(spec.Retries, 1)
	if spec.LateLimit == 0 && !sc.host.lines.polls(sc.line, unit) {
		// The search has left a reply of every length owed. No stored value rests on this.
		spec.LateLimit = 2 * spec.Timeout
	}
	for _, k := range answered {
		for _, model := range k.models {
			candidate := &meter.Meter{Model: model, Unit: unit, Clock: sc.host.Clock}
			candidate.Answers(k.read)
			recognised, err := sc.recognise(ctx, spec, candidate, &found)
			if recognised || endsScan(ctx, err) {
				return found, err
			}
		}
	}
	return found, nil
}
