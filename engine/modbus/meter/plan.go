package meter

import (
	"fmt"
	"slices"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/store/reading"
)

// plan is the requests for some quantities, and what to take from each reply.
type plan struct {
	reads []plannedRead
	// fields and sums are the indexes of the wanted ones.
	fields, sums []int
}

// plannedRead is one request of a plan.
type plannedRead struct {
	Span
	// fields are indexes into the table's fields.
	fields []int
	// guards are indexes into the meter's guards.
	guards []int
	// serial says that it brings the serial number.
	serial bool
	// exact says that the registers may hold something else in another read.
	exact bool
	wide  bool
	// needs are the parts into which the request could be split.
	needs []Span
}

// hasChecks reports whether the read tells if the table still holds for this meter.
func (p plannedRead) hasChecks() bool { return len(p.guards) > 0 || p.serial }

// include has the read bring a part of its registers for that part's purpose.
func (p *plannedRead) include(part plannedRead) {
	p.serial = p.serial || part.serial
	p.wide = p.wide || part.wide
	p.fields = append(p.fields, part.fields...)
	p.guards = append(p.guards, part.guards...)
	p.needs = append(p.needs, part.Span)
}

// planSpec is everything that a plan depends on, besides the table.
type planSpec struct {
	patterns []string
	guards   []Span
	// serial asks for the serial number.
	serial bool
	// ignored has those of the refused spans that are asked for again now and then.
	ignored []Span
	limits
}

func (t *Table) limitsOn(bus busurl.Spec, cost client.Cost) limits {
	// Beyond this no gap can outweigh a request. Stopping there lets slow meters share a plan.
	const maxOverhead = 256 * registerCost
	return limits{
		maxRead:  min(t.MaxRead, bus.MaxRead),
		single:   bus.SingleReads || bus.WideRegisters,
		overhead: int(min(registerCost*cost.Request/cost.Register, maxOverhead)),
	}
}

// Requests returns the reads of a steady poll of the quantities that match the
// patterns, on a bus at the given cost. Guards are those of the meter's IO.
func (t *Table) Requests(patterns []string, guards []Span, bus busurl.Spec, cost client.Cost) (requests []Span) {
	spec := planSpec{patterns: patterns, guards: guards, limits: t.limitsOn(bus, cost)}
	for _, p := range t.plan(spec).reads {
		request := p.read(0, p.wide || bus.WideRegisters)
		requests = append(requests, Span{p.Function, p.Start, p.Start + int(request.Count)})
	}
	return requests
}

// recentPlan is a plan that one meter has used. Finding it again allocates nothing.
type recentPlan struct {
	spec planSpec
	plan *plan
}

// serves keeps a plan until the measured cost of a request has moved by a quarter. It does not
// compare guards and refusals, since a meter drops its recent plans when those change.
func (r *recentPlan) serves(wanted *planSpec) bool {
	made := &r.spec
	sameLimits := made.maxRead == wanted.maxRead && made.single == wanted.single
	drift := max(made.overhead-wanted.overhead, wanted.overhead-made.overhead)
	return sameLimits && 4*drift <= made.overhead &&
		made.serial == wanted.serial && slices.Equal(made.patterns, wanted.patterns)
}

// currentPlan returns the plan for the meter as it is now known.
func (m *Meter) currentPlan(c *client.Conn, patterns []string, serial bool) *plan {
	const maxRecent = 8
	if m.learned.any() && m.Clock.Elapsed()-m.learned.since > learnedLimitsAge {
		m.forgetLimits()
	}
	spec := planSpec{
		patterns: patterns,
		serial:   serial && m.table.Serial != nil,
		limits:   m.table.limitsOn(c.Spec, c.Cost(m.Unit)),
	}
	spec.refused = m.learned.refused
	if m.learned.maxRead > 0 {
		spec.maxRead = min(spec.maxRead, m.learned.maxRead)
	}
	for i := range m.recent {
		if m.recent[i].serves(&spec) {
			return m.recent[i].plan
		}
	}
	spec.guards = spansOf(m.guards)
	spec.patterns = slices.Clone(patterns)
	for _, ignored := range m.learned.ignored {
		spec.ignored = append(spec.ignored, ignored.Span)
	}
	p := m.table.plan(spec)
	if len(m.recent) == maxRecent {
		m.recent = m.recent[1:]
	}
	m.recent = append(m.recent, recentPlan{spec, p})
	return p
}

// plan returns a cached plan, or makes it.
func (t *Table) plan(spec planSpec) *plan {
	const maxCached = 64
	key := fmt.Sprint(spec)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.plans[key] == nil {
		if t.plans == nil || len(t.plans) >= maxCached {
			t.plans = map[string]*plan{}
		}
		t.plans[key] = t.newPlan(spec)
	}
	return t.plans[key]
}

func (t *Table) newPlan(spec planSpec) *plan {
	p := &plan{}
	for i, f := range t.Fields {
		if !f.Hidden && reading.Match(spec.patterns, f.Quantity.Name) {
			p.fields = append(p.fields, i)
		}
	}
	needed := slices.Clone(p.fields)
	for i, s := range t.Sums {
		if reading.Match(spec.patterns, s.Quantity.Name) {
			p.sums = append(p.sums, i)
			needed = slices.Concat(needed, s.Add, s.Subtract)
		}
	}
	slices.Sort(needed)

	l := layout{table: t, planSpec: spec}
	for _, i := range slices.Compact(needed) {
		f := t.Fields[i]
		span := t.spanFor(f)
		lacking := f.optional && slices.Contains(spec.refused, span) && !slices.Contains(spec.ignored, span)
		if !lacking {
			l.add(f.Need, f.alone, plannedRead{fields: []int{i}, wide: f.wide})
		}
	}
	for i, g := range spec.guards {
		l.add(g, t.insideRow(g), plannedRead{guards: []int{i}})
	}
	if spec.serial && t.Serial != nil {
		l.add(t.Serial.Need, t.Serial.alone, plannedRead{serial: true, wide: t.Serial.wide})
	}
	p.reads = l.checksLast(l.join())
	return p
}

// aligned widens a span to the table's alignment, unless it must be read alone.
func (t *Table) aligned(s Span, alone bool) Span {
	if !alone {
		s.Start = s.Start / t.Align * t.Align
		s.End = (s.End + t.Align - 1) / t.Align * t.Align
	}
	return s
}

// spanFor returns the registers that are read for one row.
func (t *Table) spanFor(f *Field) Span { return t.aligned(f.Need, f.alone) }

// insideRow reports whether a guard lies inside a row. It is then another register at
// the same address, which must be read alone.
func (t *Table) insideRow(guard Span) bool {
	return slices.ContainsFunc(t.Fields, func(f *Field) bool { return f.Own.contains(guard) && f.Own != guard })
}
