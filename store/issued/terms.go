package issued

import (
	"cmp"
	"maps"
	"slices"

	"meterhost/store/billing"
	"meterhost/store/reading"
)

// catalog is a site's meters as they are today.
type catalog struct {
	meters     []reading.Meter
	successors reading.Successors
}

func newCatalog(meters []reading.Meter) catalog { return catalog{meters, reading.SuccessorsOf(meters)} }

// nameOf returns what a meter is called today.
func (c catalog) nameOf(name string) string { return c.successors.Latest(name) }

func (c catalog) counterOf(old counter) counter { return counter{c.nameOf(old.Meter), old.Quantity} }

// byName returns a bill's terms under today's names. Of two meters that have since
// become one, the later has the say.
func (c catalog) byName(terms []reading.Meter) map[string]reading.Meter {
	then := newCatalog(terms)
	found := map[string]reading.Meter{}
	for _, m := range terms {
		name := c.nameOf(m.Name)
		_, taken := found[name]
		if then.nameOf(m.Name) == m.Name && (!taken || m.Name == name) {
			found[name] = m
		}
	}
	return found
}

// under returns today's meters with the terms of a bill. So a difference from the bill comes
// from readings, corrections and what is known of the devices, and never from an edit of a
// multiplier or a sum.
func (c catalog) under(terms []reading.Meter) []reading.Meter {
	issued := c.byName(terms)
	var meters []reading.Meter
	for _, m := range c.meters {
		if old, known := issued[m.Name]; known {
			m.Multiplier = old.Multiplier
			m.Tags = old.Tags
			m.Add = old.Add
			m.Subtract = old.Subtract
			m.Until = old.Until
			m.Changes = withLaterTags(old.Changes, m.Changes)
		}
		meters = append(meters, m)
		delete(issued, m.Name)
	}
	// A sum that has been dropped since may have been a part of another.
	return slices.AppendSeq(meters, maps.Values(issued))
}

// withLaterTags adds the dated tags that were entered after a bill, such as a move that was
// reported late. They say whose the energy is that the bill has not charged.
func withLaterTags(issued, today []reading.Change) []reading.Change {
	all := slices.Clone(issued)
	for _, change := range today {
		known := slices.ContainsFunc(issued, func(c reading.Change) bool { return c.From.Equal(change.From) })
		if !known && len(change.Tags) > 0 {
			all = append(all, reading.Change{From: change.From, Tags: change.Tags})
		}
	}
	slices.SortFunc(all, func(a, b reading.Change) int { return cmp.Compare(a.From.UnixMilli(), b.From.UnixMilli()) })
	return all
}

// sourceWith is a source whose catalog is given.
type sourceWith struct {
	billing.Source
	meters []reading.Meter
}

func (s sourceWith) Meters(string) ([]reading.Meter, error) { return s.meters, nil }
