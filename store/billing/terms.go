package billing

import (
	"maps"
	"slices"
	"time"

	"meterhost/store/period"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// terms is what the store knows of a site, for all times. A catalog is that for one.
type terms struct {
	site     string
	declared map[string]reading.Meter
	// formers has the earlier names of each meter that has any.
	successors reading.Successors
	formers    map[string][]string
	// corrections is keyed by meter. Those under the empty name are for all meters.
	corrections map[string][]reading.Correction
	catalogs    map[int64]*catalog
}

func readTerms(source Source, site selection.Site) (*terms, error) {
	t := &terms{
		site:        site.Name,
		declared:    make(map[string]reading.Meter, len(site.AllMeters)),
		successors:  reading.SuccessorsOf(site.AllMeters),
		formers:     map[string][]string{},
		corrections: map[string][]reading.Correction{},
		catalogs:    map[int64]*catalog{},
	}
	for _, m := range site.AllMeters {
		m.Site = site.Name
		t.declared[m.Name] = m
	}
	for _, former := range slices.Sorted(maps.Keys(t.successors)) {
		latest := t.successors.Latest(former)
		t.formers[latest] = append(t.formers[latest], former)
	}
	corrections, err := source.Corrections(site.Name)
	for _, correction := range corrections {
		correction = underLatestNames(correction, t.successors)
		t.corrections[correction.Meter] = append(t.corrections[correction.Meter], correction)
	}
	return t, err
}

// at returns the catalog of a moment.
func (t *terms) at(moment time.Time) *catalog {
	key := moment.UnixMilli()
	if t.catalogs[key] == nil {
		t.catalogs[key] = &catalog{terms: t, moment: moment, meters: map[string]*meter{}}
	}
	return t.catalogs[key]
}

// billed returns the names that a selection's rows go under, in order, and those of them that
// it names. A former name stands for its successor, though no pattern does.
func (t *terms) billed(selected []reading.Meter, words []string) (names []string, named map[string]bool) {
	named = map[string]bool{}
	for _, m := range selected {
		latest := t.successors.Latest(m.Name)
		if slices.Contains(words, m.Name) {
			named[latest] = true
		}
		if latest == m.Name || named[latest] {
			names = append(names, latest)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), named
}

// stretches divides a period wherever a meter's terms change, and ends it where the meter is retired.
func (t *terms) stretches(name string, p period.Period) []period.Period {
	m := t.declared[name]
	var all []period.Period
	for start := p.Start; start.Before(p.End) && !m.RetiredAt(start); {
		end := t.nextChange(m, start, p.End, nil).In(p.Start.Location())
		all = append(all, period.Period{Label: p.Label, Start: start, End: end})
		start = end
	}
	return all
}

// nextChange returns when a meter's rows are next split after a time, or the limit if that is
// sooner. Within lists the virtual meters that it is a part of, which its tags do not concern.
func (t *terms) nextChange(m reading.Meter, after, limit time.Time, within []string) time.Time {
	if m.RetiredAt(after) || slices.Contains(within, m.Name) {
		return limit
	}
	consider := func(moment time.Time) {
		if moment.After(after) && moment.Before(limit) {
			limit = moment
		}
	}
	consider(m.Until)
	for _, change := range m.Changes {
		if within == nil || !change.Multiplier.IsZero() || change.Add != nil || change.Subtract != nil {
			consider(change.From)
		}
	}
	current := m.At(after)
	for _, part := range slices.Concat(current.Add, current.Subtract) {
		limit = t.nextChange(t.declared[t.successors.Latest(part.Meter)], after, limit, append(within, m.Name))
	}
	return limit
}
