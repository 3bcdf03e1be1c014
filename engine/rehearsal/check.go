package rehearsal

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"meterhost/engine/buses"
	"meterhost/engine/definition"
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
// would go wrong on the real buses.
func (r *Rehearsal) Check() (loads []Load, problems []error) {
	uses := r.realBuses()
	for _, bus := range sortedBuses(uses) {
		use := uses[bus]
		load, overloads := use.load()
		loads = append(loads, load)
		problems = append(problems, use.sharedAddresses()...)
		problems = append(problems, overloads...)
	}
	return loads, problems
}

// busUse is the meters and polls on one bus, over all sites.
type busUse struct {
	bus    *buses.Bus
	meters []scripted[*definition.Meter]
	polls  []scripted[*definition.Poll]
}

// scripted is something that a script declares.
type scripted[T any] struct {
	script   string
	declared T
}

// realBuses leaves out the meters on sim://, which have no line.
func (r *Rehearsal) realBuses() map[*buses.Bus]*busUse {
	uses := map[*buses.Bus]*busUse{}
	for _, site := range r.Sites() {
		for _, m := range site.Meters {
			if m.OnBus == nil || m.OnBus.URL().Port().Medium == transport.Simulated {
				continue
			}
			bus := m.OnBus.Bus
			if uses[bus] == nil {
				uses[bus] = &busUse{bus: bus}
			}
			uses[bus].meters = append(uses[bus].meters, scripted[*definition.Meter]{site.Script, m})
		}
		for _, p := range site.Polls {
			for bus := range p.ByBus {
				if use := uses[bus]; use != nil {
					use.polls = append(use.polls, scripted[*definition.Poll]{site.Script, p})
				}
			}
		}
	}
	return uses
}

func sortedBuses(uses map[*buses.Bus]*busUse) []*buses.Bus {
	return slices.SortedFunc(maps.Keys(uses), func(a, b *buses.Bus) int { return cmp.Compare(a.Name, b.Name) })
}

// load also says which polls do not fit their interval or, if each does, that all together do not.
func (u *busUse) load() (load Load, problems []error) {
	load = Load{Bus: u.meters[0].declared.OnBus.URL().Shortest(), Meters: len(u.meters)}
	for _, p := range u.polls {
		poll := p.declared
		cost := costOf(poll.ByBus[u.bus], poll.Quantities)
		load.Requests += cost.Requests
		load.Round += cost.Time
		load.Share += float64(cost.Time) / float64(poll.Interval)
		if cost.Time > poll.Interval {
			const text = "%s: the poll %q needs about %v on %s, and has %v"
			needs := cost.Time.Round(10 * time.Millisecond)
			problems = append(problems, problem.Invalidf(text, p.script, poll.Cron, needs, load.Bus, poll.Interval).
				WithHint("poll less often, name fewer quantities, or raise the baud rate"))
		}
	}
	if load.Share > 1 && problems == nil {
		const text = "the polls on %s together need %.0f%% of its time"
		problems = append(problems, problem.Invalidf(text, load.Bus, 100*load.Share).WithHint("poll less often"))
	}
	return load, problems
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
			sameMeter := later.script != earlier.script && later.declared.Model == earlier.declared.Model
			where, shared := sharedPlace(earlier.declared, later.declared)
			if shared && !sameMeter {
				const text = "%s: %s and %s are both %s on %s"
				err := problem.Invalidf(text, later.script, earlier.declared.Name, later.declared.Name, where, u.bus.Name)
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
