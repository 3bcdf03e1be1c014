package definition

import (
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Limits on a meter's history.
const (
	maxChanges     = 1000
	maxFormerNames = 100
)

// readTerms checks what a meter says of its parts, dates and names, and fills in its times.
func (d *Draft) readTerms(m *Meter) error {
	if len(m.Changes) > maxChanges || len(m.Formerly) > maxFormerNames {
		const text = "a meter has at most %d changes and %d former names"
		return problem.New(problem.Limit, text, maxChanges, maxFormerNames).
			WithHint("take out the oldest, once their bills are issued")
	}
	if err := d.checkNames(m); err != nil {
		return err
	}
	if m.Until != "" {
		until, err := d.parseDate("until", m.Until)
		if err != nil {
			return err
		}
		m.until = until
	}
	for _, given := range m.Changes {
		change, err := d.readChange(m, given)
		if err != nil {
			return err
		}
		m.changes = append(m.changes, change)
	}
	slices.SortStableFunc(m.changes, func(a, b reading.Change) int { return a.From.Compare(b.From) })
	entry := m.catalogEntry()
	for i, change := range m.changes {
		if i > 0 && change.From.Equal(m.changes[i-1].From) {
			from := change.From.In(d.site.Zone).Format(time.RFC3339)
			return problem.Invalidf("%s has two changes from %s", m.Name, from).WithHint("make them one")
		}
		then := entry.At(change.From)
		if m.virtual() && !then.Virtual() {
			return problem.Invalidf("a change leaves the virtual meter %s without parts", m.Name).
				WithHint("retire it with until")
		}
		if err := d.checkParts(then); err != nil {
			return err
		}
	}
	return d.checkParts(entry)
}

// parseDate takes no words such as "today", which would mean another time at each load.
func (d *Draft) parseDate(what, text string) (time.Time, error) {
	d.nameUsed = true // so that no later site() gives the date another zone
	t, err := period.ParseTime(text, d.site.Zone)
	if err != nil {
		return t, problem.Invalidf("%s: %w", what, err)
	}
	return t.UTC().Truncate(time.Millisecond), nil
}

func (d *Draft) readChange(m *Meter, given api.Change) (reading.Change, error) {
	change := reading.Change{
		Multiplier: orZero(given.Multiplier),
		Tags:       given.Tags,
		Add:        given.Add,
		Subtract:   given.Subtract,
	}
	hasParts := given.Add != nil || given.Subtract != nil
	switch {
	case given.From == "":
		return change, problem.Invalidf("a change of %s has no date", m.Name).WithHint(`add one, as from: "2026-10-15"`)
	case given.Multiplier == nil && len(given.Tags) == 0 && !hasParts:
		return change, problem.Invalidf("the change of %s from %.40s changes nothing", m.Name, given.From).
			WithHint("give it a multiplier, tags, add or subtract")
	case given.Multiplier != nil && given.Multiplier.Sign() <= 0:
		return change, problem.Invalidf("multiplier must be more than 0, not %s", given.Multiplier)
	case hasParts && !m.virtual():
		return change, problem.Invalidf("%s is not a virtual meter, so its parts cannot change", m.Name).
			WithHint("give it add or subtract from the start")
	}
	if err := checkTags(given.Tags); err != nil {
		return change, err
	}
	var err error
	change.From, err = d.parseDate("from", given.From)
	return change, err
}

// checkParts needs the parts to be declared first, which rules out a circle.
func (d *Draft) checkParts(m reading.Meter) error {
	parts := slices.Concat(m.Add, m.Subtract)
	for i, part := range parts {
		if _, err := d.site.findMeter(part.Meter); err != nil {
			return err
		}
		if part.Meter == m.Name || slices.Contains(parts[:i], part) {
			return problem.Invalidf("%s comes twice in the virtual meter %s", part, m.Name)
		}
		if q, known := reading.Lookup(part.Quantity); known && (q.Kind != reading.Counter || q.Unit != "kWh") {
			return problem.Invalidf("%s cannot count towards the energy of %s", part, m.Name).
				WithHint("name a counter in kWh, such as energy_export")
		}
	}
	return nil
}

// checkNames gives each name, present or former, to one meter.
func (d *Draft) checkNames(m *Meter) error {
	for i, former := range m.Formerly {
		if err := reading.CheckName("meter", former); err != nil {
			return err
		}
		if former == m.Name || slices.Contains(m.Formerly[:i], former) {
			return problem.Invalidf("%s has the name %s twice", m.Name, former).WithHint("take it out of formerly")
		}
		if d.site.byName[former] != nil {
			return stillDeclared(former, m.Name)
		}
		if other, claimed := d.site.successors[former]; claimed && other != m.Name {
			return problem.Invalidf("both %s and %s were formerly %s", other, m.Name, former).
				WithHint("leave it to the one that goes on with its counter")
		}
	}
	if successor, claimed := d.site.successors[m.Name]; claimed {
		return stillDeclared(m.Name, successor)
	}
	return nil
}

func stillDeclared(former, successor string) error {
	return problem.Invalidf("%s is a former name of %s, and is declared as a meter too", former, successor).
		WithHint("take its meter() out, and use the new name in sums")
}

// TagsAt returns the tags that are in force at a time.
func (m *Meter) TagsAt(t time.Time) map[string]string { return m.catalogEntry().At(t).Tags }
