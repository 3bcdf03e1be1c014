package rehearsal

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"meterhost/engine/buses"
	"meterhost/engine/definition"
	"meterhost/engine/host"
	"meterhost/engine/protocol"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Load is how much of a bus's time the polls take.
type Load struct {
	Bus      string
	Meters   int
	Requests int
	// Round is the time of all its polls together, and Share the part of the bus's
	// time that they take where they come fastest.
	Round time.Duration
	Share float64
}

// Check works out each bus's load from the simulated meters' read plans, and finds what
// would go wrong on the real buses. Shared addresses come first, then polls that do not
// fit their interval, and then buses on which they do not fit together.
func (r *Rehearsal) Check() (loads []Load, problems []error) {
	sites := r.Sites()
	uses := realBuses(sites)
	for _, use := range uses {
		problems = append(problems, use.sharedAddresses()...)
	}
	for _, site := range sites {
		for _, poll := range site.Polls {
			for _, use := range uses {
				if err := use.addPoll(site.Script, poll); err != nil {
					problems = append(problems, err)
				}
			}
		}
	}
	for _, use := range uses {
		load := use.load
		loads = append(loads, load)
		if load.Share > 1 && !use.hasSlowPoll {
			const text = "the polls on %s together need %.0f%% of its time"
			problems = append(problems, problem.Invalidf(text, load.Bus, 100*load.Share).WithHint("poll less often"))
		}
	}
	return loads, problems
}

// busUse is the meters and polls on one bus, over all sites.
type busUse struct {
	bus    *buses.Bus
	meters []scriptMeter
	load   Load
	// hasSlowPoll says that a poll by itself does not fit its interval.
	hasSlowPoll bool
}

// scriptMeter is a meter, and the script that declares it.
type scriptMeter struct {
	*definition.Meter
	script string
}

// realBuses lists the buses by name. It leaves out the meters on sim://, which have no line.
func realBuses(sites []host.Hosted) []*busUse {
	uses := map[*buses.Bus]*busUse{}
	for _, site := range sites {
		for _, m := range site.Meters {
			if m.OnBus == nil || m.OnBus.URL().Port().Medium == transport.Simulated {
				continue
			}
			use := uses[m.OnBus.Bus]
			if use == nil {
				use = &busUse{bus: m.OnBus.Bus, load: Load{Bus: m.OnBus.URL().Shortest()}}
				uses[use.bus] = use
			}
			use.meters = append(use.meters, scriptMeter{m, site.Script})
			use.load.Meters++
		}
	}
	return slices.SortedFunc(maps.Values(uses), func(a, b *busUse) int { return cmp.Compare(a.bus.Name, b.bus.Name) })
}

// addPoll adds what a poll takes of this bus to the load, and fails if that is more than its interval.
func (u *busUse) addPoll(script string, poll *definition.Poll) error {
	meters := poll.ByBus[u.bus]
	if meters == nil {
		return nil
	}
	cost := costOf(meters, poll.Quantities)
	u.load.Requests += cost.Requests
	u.load.Round += cost.Time
	u.load.Share += float64(cost.Time) / float64(poll.Interval)
	if cost.Time <= poll.Interval {
		return nil
	}
	u.hasSlowPoll = true
	const text = "%s: the poll %q needs about %v on %s, and has %v"
	return problem.Invalidf(text, script, poll.Cron, cost.Time.Round(10*time.Millisecond), u.load.Bus, poll.Interval).
		WithHint("poll less often, name fewer quantities, or raise the baud rate")
}

func costOf(meters []*definition.Meter, quantities []string) (total protocol.Cost) {
	for _, m := range meters {
		if simulated, isSimulated := m.OnBus.Meter.(protocol.Simulated); isSimulated {
			cost := simulated.Cost(quantities)
			total.Requests += cost.Requests
			total.Time += cost.Time
		}
	}
	return total
}

// sharedAddresses finds two meters of one site on one address, and two of any sites that
// differ in model. Two sites may well read the same meter.
func (u *busUse) sharedAddresses() (problems []error) {
	for i, later := range u.meters {
		for _, earlier := range u.meters[:i] {
			sameMeter := later.script != earlier.script && later.Model == earlier.Model
			where, shared := sharedPlace(earlier.Meter, later.Meter)
			if shared && !sameMeter {
				const text = "%s: %s and %s are both %s on %s"
				err := problem.Invalidf(text, later.script, earlier.Name, later.Name, where, u.bus.Name)
				problems = append(problems, err.WithHint("give each meter its own address"))
			}
		}
	}
	return problems
}

// sharedPlace says in words where one device would answer for two meters.
func sharedPlace(a, b *definition.Meter) (where string, shared bool) {
	if a.OnBus.Address() == b.OnBus.Address() {
		return fmt.Sprintf("unit %d", a.OnBus.Address().Unit), true
	}
	return "the device that answers to every unit", ignoresAddress(a) || ignoresAddress(b)
}

func ignoresAddress(m *definition.Meter) bool {
	device, can := m.OnBus.Meter.(protocol.AnyAddress)
	return can && device.IgnoresAddress()
}
