package sim

import (
	"slices"

	"meterhost/store/reading"
)

// counter is how a counter differs from the circuit's, once it has been reset or stopped.
type counter struct {
	// zero is the circuit's value at which this one shows 0.
	zero float64
	// held is the value of a stopped counter.
	held *float64
}

// counterActions has patterns of the quantities to act on.
type counterActions struct {
	Reset []string `json:"reset"`
	Stop  []string `json:"stop"`
	Start []string `json:"start"`
}

// resets takes "*" for all counters. A gauge, such as a maximum, must be named more closely.
func (a counterActions) resets(q *reading.Quantity) bool {
	if q.Kind != reading.Counter && slices.Contains(a.Reset, "*") {
		return false
	}
	return matchesOne(a.Reset, q)
}

// matchesOne differs from reading.Match in that no patterns match nothing.
func matchesOne(patterns []string, q *reading.Quantity) bool {
	return len(patterns) > 0 && reading.Match(patterns, q.Name)
}

func (m *Meter) actOnCounters(a counterActions) {
	now := m.now()
	for i, f := range m.table.Fields {
		q := f.Quantity
		c := m.counters[q.Name]
		actual := m.sources[i](&now)
		shown := m.value(i, &now)
		switch {
		case a.resets(q):
			c.zero = actual
			if c.held != nil {
				c.held = new(0.0)
			}
		case matchesOne(a.Stop, q):
			c.held = &shown
		case matchesOne(a.Start, q) && c.held != nil:
			c = counter{zero: actual - shown}
		default:
			continue
		}
		m.counters[q.Name] = c
	}
}

// value returns what the meter shows for a field of its table.
func (m *Meter) value(field int, now *moment) float64 {
	q := m.table.Fields[field].Quantity
	if m.glitch && q.Kind == reading.Counter {
		return 0
	}
	c, changed := m.counters[q.Name]
	if c.held != nil {
		return *c.held
	}
	actual := m.sources[field](now)
	if changed {
		return max(0, round(actual-c.zero, 3))
	}
	return actual
}
