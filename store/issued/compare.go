package issued

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Listed is a version of a bill, and how one from today's data and terms would differ.
type Listed struct {
	Header
	// Differences is empty for a version that has been replaced.
	Differences []Difference `json:"differences"`
	// Error says why the period cannot be derived today.
	Error string `json:"error,omitempty"`
}

// Difference is a counter's consumption under one set of tags, within a bill's period.
type Difference struct {
	Meter    string            `json:"meter"`
	Quantity string            `json:"quantity"`
	Tags     map[string]string `json:"tags"`
	// Issued and Today are absent if there is no such row, or it is missing.
	Issued billing.Number `json:"issued"`
	Today  billing.Number `json:"today"`
	// Carried is what later bills have charged for the period, or taken off.
	Carried billing.Number `json:"carried"`
}

// List returns the bills of a site and a name, either of which may be empty for all.
func List(ctx context.Context, db Store, site, name string, now time.Time) ([]Listed, error) {
	bills, err := loadBills(db, site, name)
	if err != nil {
		return nil, err
	}
	listed := make([]Listed, len(bills))
	// later has what the bills after one, of its site and name, have charged for times before their own.
	later := map[string][]charge{}
	for i, b := range slices.Backward(bills) {
		listed[i] = Listed{Header: b.Header, Differences: []Difference{}}
		if b.Replaced {
			continue
		}
		a, err := b.accounts()
		if err != nil {
			return nil, err
		}
		chain := keyPrefix(b.Site, b.Name)
		differences, err := b.differences(ctx, db, a.Charges, later[chain], now)
		if problem.CodeOf(err) == problem.Invalid {
			listed[i].Error = err.Error()
		} else if err != nil {
			return nil, err
		}
		listed[i].Differences = append(listed[i].Differences, differences...)
		for _, c := range a.Charges {
			if c.From.Before(b.Period.Start) {
				later[chain] = append(later[chain], c)
			}
		}
	}
	return listed, nil
}

func (b *bill) differences(ctx context.Context, db Store, own, later []charge, now time.Time) ([]Difference, error) {
	meters, err := db.Meters(b.Site)
	if err != nil {
		return nil, err
	}
	today := newCatalog(meters)
	rows, err := derive(ctx, db, queryFor(b.Header, b.Period), now)
	if err != nil {
		return nil, err
	}
	sums := map[string]*Difference{}
	billed := map[string]bool{}
	sumOf := func(key counter, tags map[string]string) *Difference {
		id := fmt.Sprintf("%q %q %q", key.Meter, key.Quantity, tags)
		if sums[id] == nil {
			sums[id] = &Difference{Meter: key.Meter, Quantity: key.Quantity, Tags: map[string]string{}}
			maps.Copy(sums[id].Tags, tags)
		}
		return sums[id]
	}
	for i, c := range slices.Concat(own, later) {
		if !c.overlaps(b.Period.Start, b.Period.End) {
			continue
		}
		d := sumOf(today.counterOf(c.counter), c.Tags)
		billed[d.Meter] = true
		consumption := billing.Number{Decimal: c.Rise.Decimal.Mul(c.Multiplier.Decimal), Valid: c.Rise.Valid}
		if i < len(own) {
			addTo(&d.Issued, consumption)
		} else {
			addTo(&d.Carried, consumption)
		}
	}
	for _, row := range rows {
		if billed[row.Meter] || reading.Match(b.Meters, row.Meter) {
			addTo(&sumOf(counterOf(row), row.Tags).Today, row.Consumption)
		}
	}
	var found []Difference
	for _, id := range slices.Sorted(maps.Keys(sums)) {
		if d := sums[id]; d.Issued.String() != d.Today.String() {
			found = append(found, *d)
		}
	}
	return found, nil
}

func addTo(sum *billing.Number, n billing.Number) {
	if n.Valid {
		*sum = present(sum.Decimal.Add(n.Decimal))
	}
}

// Warnings says which of a site's meters would now have other terms in the period of a bill
// that has been issued. It has one sentence for each, about the latest such bill.
func Warnings(db Store, site string, meters []reading.Meter) ([]string, error) {
	const warning = "the bill %s was issued when %s had %s; it stays as issued, but other exports of that time " +
		"change: date the edit with changes from %s or later, or reissue the bill"
	bills, err := loadBills(db, site, "")
	if err != nil {
		return nil, err
	}
	bills = inForce(bills)
	slices.SortStableFunc(bills, func(a, b *bill) int { return a.Period.End.Compare(b.Period.End) })
	today := newCatalog(meters)
	warnings := map[string]string{}
	for _, b := range bills {
		a, err := b.accounts()
		if err != nil {
			return nil, err
		}
		issued := today.byName(a.Terms)
		bearing := today.bearingOn(b.Header, a.Charges, issued)
		for _, m := range meters {
			old, known := issued[m.Name]
			if !known || !bearing[m.Name] {
				continue
			}
			if edit := today.editWithin(b.Header, old, m); edit != "" {
				warnings[m.Name] = fmt.Sprintf(warning, b, m.Name, edit, formatDay(b.Period.End))
			}
		}
	}
	var sentences []string
	for _, name := range slices.Sorted(maps.Keys(warnings)) {
		sentences = append(sentences, warnings[name])
	}
	return sentences, nil
}

// bearingOn returns the meters that a bill has rows of, and their parts.
func (c catalog) bearingOn(h Header, charges []charge, issued map[string]reading.Meter) map[string]bool {
	found := map[string]bool{}
	var add func(name string)
	add = func(name string) {
		name = c.nameOf(name)
		if found[name] {
			return
		}
		found[name] = true
		for _, t := range turningPoints(h, issued[name]) {
			m := issued[name].At(t)
			for _, part := range slices.Concat(m.Add, m.Subtract) {
				add(part.Meter)
			}
		}
	}
	for _, charge := range charges {
		add(charge.Meter)
	}
	return found
}

// turningPoints returns the start of a bill's period, and the times in it at which terms change.
func turningPoints(h Header, meters ...reading.Meter) []time.Time {
	times := []time.Time{h.Period.Start}
	for _, m := range meters {
		times = append(times, m.Until)
		for _, change := range m.Changes {
			times = append(times, change.From)
		}
	}
	isOutside := func(t time.Time) bool { return t.Before(h.Period.Start) || !t.Before(h.Period.End) }
	return slices.DeleteFunc(times, isOutside)
}

// editWithin words the first difference between a meter's terms in a bill's period, or is empty.
func (c catalog) editWithin(h Header, old, now reading.Meter) string {
	for _, t := range turningPoints(h, old, now) {
		was, is := c.describe(old, t), c.describe(now, t)
		for i := range was {
			if was[i] != is[i] {
				return was[i] + ", and now it has " + is[i]
			}
		}
	}
	return ""
}

// describe words each of a meter's terms at a time.
func (c catalog) describe(m reading.Meter, t time.Time) [4]string {
	if m.RetiredAt(t) {
		return [4]string{"been retired"}
	}
	m = m.At(t)
	multiplier := udecimal.One.String()
	if !m.Multiplier.IsZero() {
		multiplier = m.Multiplier.String()
	}
	var tags, parts []string
	for name, value := range m.Tags {
		tags = append(tags, fmt.Sprintf("%s=%q", name, value))
	}
	for i, part := range slices.Concat(m.Add, m.Subtract) {
		sign := "+"
		if i >= len(m.Add) {
			sign = "-"
		}
		parts = append(parts, strings.TrimSuffix(sign+c.nameOf(part.Meter)+"/"+part.Quantity, "/"))
	}
	return [4]string{"not been retired", "the multiplier " + multiplier, listOf("tags", tags), listOf("parts", parts)}
}

func listOf(what string, items []string) string {
	if len(items) == 0 {
		return "no " + what
	}
	slices.Sort(items)
	return "the " + what + " " + strings.Join(items, " ")
}
