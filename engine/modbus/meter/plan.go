package meter

import (
	"cmp"
	"fmt"
	"slices"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/store/reading"
)

// plan is the requests for some quantities, and what to take from each reply.
type plan struct {
	steps []step
	// fields and sums are the indexes of the wanted ones.
	fields, sums []int
}

type step struct {
	Span
	fields []int
	// guards are indexes into the meter's guards.
	guards []int
	serial bool
	// exact says that the registers may hold something else in another read.
	exact bool
	wide  bool
	// needs are the places where the request could be split.
	needs []Span
}

func (s step) checks() bool { return len(s.guards) > 0 || s.serial }

// order is everything that a plan depends on, besides the table.
type order struct {
	patterns []string
	guards   []Span
	serial   bool
	// ignored has those of the refused spans that are asked for again now and then.
	ignored []Span
	limits
}

func (t *Table) order(patterns []string, guards []Span, spec busurl.Spec, cost client.Cost) order {
	return order{patterns: patterns, guards: guards, limits: limits{
		maxRead: min(t.MaxRead, spec.MaxRead), single: spec.SingleReads || spec.WideRegisters, overhead: overhead(cost),
	}}
}

// overhead stops where no gap can outweigh a request, so that plans can be shared.
func overhead(c client.Cost) int { return int(min(16*c.Request/c.Register, 16*256)) }

// plan returns a cached plan, or makes it.
func (t *Table) plan(o order) *plan {
	const kept = 64
	key := fmt.Sprint(o)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.plans[key] == nil {
		if t.plans == nil || len(t.plans) >= kept {
			t.plans = map[string]*plan{}
		}
		t.plans[key] = t.newPlan(o)
	}
	return t.plans[key]
}

func (t *Table) newPlan(o order) *plan {
	p := &plan{}
	for i, f := range t.Fields {
		if !f.Hidden && reading.Match(o.patterns, f.Quantity.Name) {
			p.fields = append(p.fields, i)
		}
	}
	needed := slices.Clone(p.fields)
	for i, s := range t.Sums {
		if reading.Match(o.patterns, s.Quantity.Name) {
			p.sums, needed = append(p.sums, i), slices.Concat(needed, s.Add, s.Subtract)
		}
	}
	slices.Sort(needed)
	l := layout{table: t, order: o}
	for _, i := range slices.Compact(needed) {
		f := t.Fields[i]
		span := t.spanFor(f)
		if !f.optional || !slices.Contains(o.refused, span) || slices.Contains(o.ignored, span) {
			l.want(f.Need, f.alone, step{fields: []int{i}, wide: f.wide})
		}
	}
	for i, g := range o.guards {
		l.want(g, t.shares(g), step{guards: []int{i}})
	}
	if o.serial && t.Serial != nil {
		l.want(t.Serial.Need, t.Serial.alone, step{serial: true, wide: t.Serial.wide})
	}
	p.steps = l.checksLast(l.steps())
	return p
}

// layout gathers what a plan needs and puts it into steps.
type layout struct {
	table *Table
	order
	// wants are steps of one thing each, which may be joined. Those in apart may not.
	wants, apart []step
}

func (t *Table) aligned(s Span, alone bool) Span {
	if a := t.Align; !alone {
		s.Start, s.End = s.Start/a*a, (s.End+a-1)/a*a
	}
	return s
}

// spanFor returns the registers that are read for one row.
func (t *Table) spanFor(f *Field) Span { return t.aligned(f.Need, f.alone) }

func (l *layout) want(need Span, alone bool, s step) {
	s.Span = l.table.aligned(need, alone)
	s.needs = []Span{s.Span}
	if alone {
		l.apart = append(l.apart, s)
	} else {
		l.wants = append(l.wants, s)
	}
}

func (l *layout) steps() []step {
	var needs []Span
	for _, w := range l.wants {
		needs = append(needs, w.Span)
	}
	l.readable = merge(slices.Concat(l.table.Readable, needs))
	requests := cover(needs, l.limits)
	for _, w := range l.apart {
		if !slices.Contains(requests, w.Span) {
			requests = append(requests, w.Span)
		}
	}
	steps := make([]step, len(requests))
	put := func(w step, exact bool) {
		i := slices.Index(requests, w.Span)
		if !exact && i < 0 {
			i = slices.IndexFunc(requests, func(r Span) bool { return r.contains(w.Span) && l.allow(r) })
		}
		s := &steps[i]
		s.Span = requests[i]
		s.serial = s.serial || w.serial
		s.exact = s.exact || exact
		s.wide = s.wide || w.wide
		s.fields = append(s.fields, w.fields...)
		s.guards = append(s.guards, w.guards...)
		s.needs = append(s.needs, w.Span)
	}
	for _, w := range l.wants {
		put(w, false)
	}
	for _, w := range l.apart {
		put(w, true)
	}
	return slices.DeleteFunc(steps, func(s step) bool { return len(s.needs) == 0 })
}

// checksLast orders the steps so that every guard is read with or after every
// value, if need be once more. It is also checked wherever else it comes free.
func (l *layout) checksLast(steps []step) []step {
	for i := range steps {
		for g, span := range l.guards {
			if s := &steps[i]; s.contains(span) && !l.table.shares(span) && !slices.Contains(s.guards, g) {
				s.guards = append(s.guards, g)
			}
		}
	}
	rank := func(s step) int {
		switch {
		case !s.checks():
			return 0
		case len(s.fields) == 0:
			return 3
		case len(s.guards) == 0:
			return 1
		}
		return 2
	}
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(rank(a), rank(b)) })
	last := len(steps) - 1
	for last > 0 && rank(steps[last]) == 3 {
		last--
	}
	for g, span := range l.guards {
		if !slices.ContainsFunc(steps[last:], func(s step) bool { return slices.Contains(s.guards, g) }) {
			span = l.table.aligned(span, false)
			steps = append(steps, step{Span: span, guards: []int{g}, needs: []Span{span}})
		}
	}
	return steps
}

// shares reports whether a guard lies inside a row, and so is another register at
// the same address, which must be read alone.
func (t *Table) shares(guard Span) bool {
	return slices.ContainsFunc(t.Fields, func(f *Field) bool { return f.Own.contains(guard) && f.Own != guard })
}

// Requests returns the reads of a steady poll of the quantities that match the
// patterns, on a bus at the given cost. Guards are those of the meter's IO.
func (t *Table) Requests(patterns []string, guards []Span, spec busurl.Spec, cost client.Cost) (requests []Span) {
	for _, s := range t.plan(t.order(patterns, guards, spec, cost)).steps {
		read := s.read(0, s.wide || spec.WideRegisters)
		requests = append(requests, Span{s.Function, s.Start, s.Start + int(read.Count)})
	}
	return requests
}
