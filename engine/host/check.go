package host

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Load is how much of a line's time the polls take.
type Load struct {
	Bus      string
	Meters   int
	Requests int
	// Round is the time of all its polls together, and Share the part of the line's
	// time that they take where they come fastest.
	Round time.Duration
	Share float64
}

// Check works out each line's load from the simulated meters' read plans, and
// finds what would go wrong on the real lines. The host must simulate.
func (h *Host) Check() (loads []Load, problems []error) {
	byLine := map[*line]*Load{}
	for _, l := range h.lines.all() {
		if l.users[0].spec.Medium != transport.Simulated {
			byLine[l] = &Load{Bus: l.users[0].spec.URL(), Meters: len(l.users)}
			problems = append(problems, sharedAddresses(l)...)
		}
	}
	overloaded := map[*line]bool{}
	for _, s := range h.sites {
		for _, p := range cmp.Or(s.def, &definition{}).polls {
			for l, which := range h.byLine(p.devices) {
				load := byLine[l]
				if load == nil {
					continue
				}
				requests, round := h.estimate(p, which)
				load.Requests, load.Round, load.Share = load.Requests+requests, load.Round+round, load.Share+float64(round)/float64(p.interval)
				if round > p.interval {
					overloaded[l] = true
					problems = append(problems, problem.Invalidf("%s: the poll %q needs about %v on %s, and has %v", s.path, p.cron, round.Round(10*time.Millisecond), load.Bus, p.interval).
						WithHint("poll less often, name fewer quantities, or raise the baud rate"))
				}
			}
		}
	}
	for _, l := range slices.SortedFunc(maps.Keys(byLine), func(a, b *line) int { return cmp.Compare(a.name, b.name) }) {
		load := *byLine[l]
		if loads = append(loads, load); load.Share > 1 && !overloaded[l] {
			problems = append(problems, problem.Invalidf("the polls on %s together need %.0f%% of its time", load.Bus, 100*load.Share).WithHint("poll less often"))
		}
	}
	return loads, problems
}

func (h *Host) estimate(p *poll, which []int) (requests int, round time.Duration) {
	for _, i := range which {
		d := p.devices[i]
		m := h.lines.simulated(d)
		if m == nil {
			continue
		}
		var delay time.Duration
		if d.spec.Line.Baud == 0 {
			delay = 5 * time.Millisecond // a device on the network, with no line behind it
		}
		table, guards := m.Table()
		spec := d.spec
		spec.Gap = max(spec.Gap, d.line.needs.Gap)
		cost := client.Estimate(spec, time.Duration(d.model.Pause)*time.Millisecond, delay)
		for _, r := range table.Requests(p.quantities, guards, spec, cost) {
			requests++
			round += cost.Of(r.End - r.Start)
		}
		round += max(0, d.line.needs.UnitGap-spec.Gap)
	}
	return requests, round
}

// sharedAddresses finds two meters of one site on one address, and two of any
// sites that differ in model. Two sites may well read the same meter.
func sharedAddresses(l *line) (problems []error) {
	for i, a := range l.users {
		for _, b := range l.users[:i] {
			ignoresUnit := a.spec.Framing == frame.TCP && (a.model != nil && a.model.AnyUnit || b.model != nil && b.model.AnyUnit)
			if (a.unit == b.unit || ignoresUnit) && (a.owner == b.owner || a.Model != b.Model) {
				where := fmt.Sprintf("unit %d", a.unit)
				if a.unit != b.unit {
					where = "the device that answers to every unit"
				}
				problems = append(problems, problem.Invalidf("%s: %s and %s are both %s on %s", a.owner.path, b.Name, a.Name, where, l.name).
					WithHint("give each meter its own address"))
			}
		}
	}
	return problems
}
