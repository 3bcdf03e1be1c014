// Package sharing shares a plant's output among tenants, for each quarter of an hour, and
// splits each tenant's row of a bill into a solar and a grid part.
//
// It first notes the output and the tenants' joint use in each quarter (quarters.go). Then it
// takes one tenant at a time, as their rows come by (split.go). So it never holds more than one
// meter's intervals. It takes all figures from package billing, and knows no prices.
package sharing

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

// Plan says whose output is shared, and how.
type Plan struct {
	Plant string `json:"plant,omitempty"`
	// Quantity is the plant's counter of output: energy_export by default.
	Quantity string `json:"quantity,omitempty"`
	// Among has the names or patterns of tenants who share in proportion to their use.
	Among []string `json:"among,omitempty"`
	// Keys has each tenant's fixed fraction of the output, in place of Among.
	Keys map[string]reading.Decimal `json:"keys,omitempty"`
}

// The quantity that is split, and its parts.
const (
	used      = "energy_import"
	solarPart = "energy_import_solar"
	gridPart  = "energy_import_grid"
	unit      = "kWh"
)

const (
	quarter = 15 * time.Minute
	// maxDays bounds the quarters that are held.
	maxDays = 3660
)

var selectionRules = selection.Rules{
	OneSite: true, Names: selection.Patterns, Range: selection.UntilLastSecond,
	MaxDays: maxDays, MaxDaysHint: "share a shorter period",
}

// checked is a plan that fits a site and a query.
type checked struct {
	Plan
	site selection.Site
	// words selects the tenants, and keys has them under today's names. A key is 0 with Among.
	words []string
	keys  map[string]udecimal.Decimal
}

func (p Plan) check(source billing.Source, q billing.Query, now time.Time) (*checked, error) {
	if p.Plant == "" || (len(p.Among) == 0) == (len(p.Keys) == 0) {
		return nil, problem.Invalidf("sharing needs a plant, and either among or keys").
			WithHint(`as in { plant: "roof", among: ["flat-*"] }`)
	}
	if every, _ := period.ParseEvery(q.Every); every.Duration()%quarter != 0 { // the bill reports a wrong one
		return nil, problem.Invalidf("intervals of %s cut through the quarters that are shared", q.Every).
			WithHint("use a multiple of 15m")
	}
	p.Quantity = cmp.Or(p.Quantity, "energy_export")
	c := &checked{Plan: p, words: slices.Concat(p.Among, slices.Sorted(maps.Keys(p.Keys)))}
	tenants := q.Selection
	tenants.Meters = c.words
	rules := selectionRules
	if p.Keys != nil {
		rules.Names = selection.ExactNames
	}
	sites, err := rules.Resolve(source, tenants, now)
	if err != nil {
		return nil, err
	}
	c.site = sites[0]
	if err := c.readKeys(); err != nil {
		return nil, err
	}
	return c, c.checkPlant(source, now)
}

func (c *checked) readKeys() error {
	successors := reading.SuccessorsOf(c.site.AllMeters)
	c.Plant = successors.Latest(c.Plant)
	c.keys = map[string]udecimal.Decimal{}
	sum := udecimal.Zero
	for _, m := range c.site.Meters {
		name := successors.Latest(m.Name)
		if name != m.Name && !slices.Contains(c.words, m.Name) {
			continue // as in bills, no pattern selects a former name
		}
		key, err := udecimal.Parse(c.Keys[m.Name].String())
		sum = sum.Add(key)
		if err != nil || key.IsNeg() || sum.GreaterThan(udecimal.One) {
			const text = "the key of %s, %s, is no part of what is left of the output"
			return problem.Invalidf(text, m.Name, c.Keys[m.Name]).
				WithHint("give fractions such as 0.25, which add up to at most 1")
		}
		c.keys[name] = c.keys[name].Add(key)
	}
	if _, isTenant := c.keys[c.Plant]; isTenant {
		return problem.Invalidf("the plant %s is among the tenants", c.Plant).WithHint("name only the meters that use")
	}
	return nil
}

func (c *checked) checkPlant(source billing.Source, now time.Time) error {
	var names []string
	for _, m := range c.site.AllMeters {
		names = append(names, m.Name)
	}
	if !slices.Contains(names, c.Plant) {
		return problem.Unknown("meter", c.Plant, names)
	}
	layout, err := billing.Describe(source, c.query(billing.Query{}, []string{c.Plant}, c.Quantity), now)
	if err != nil {
		return err
	}
	if len(layout.Quantities) > 1 || len(layout.Quantities) == 1 && layout.Quantities[0].Unit != unit {
		return problem.Invalidf("%s of %s is not one counter in %s", c.Quantity, c.Plant, unit).
			WithHint("name the counter of the plant's output")
	}
	stored, err := source.Quantities(c.site.Name, c.Plant)
	isOutput := func(q *reading.Quantity) bool { return reading.Match([]string{c.Quantity + "*"}, q.Name) }
	if len(stored) > 0 && !slices.ContainsFunc(stored, isOutput) {
		return problem.Invalidf("the plant %s has no readings of %s", c.Plant, c.Quantity).
			WithHint("name the counter of its output as the quantity, such as energy_import")
	}
	return err
}

// query asks for the quarters of a bill's period.
func (c *checked) query(bill billing.Query, meters []string, quantity string) billing.Query {
	return billing.Query{
		Selection: selection.Selection{
			Site: c.site.Name, Meters: meters, Quantities: []string{quantity}, Timezone: bill.Timezone,
			From: c.site.Period.Start.Format(time.RFC3339Nano), To: c.site.Period.End.Format(time.RFC3339Nano),
		},
		Every:     "15m",
		Tolerance: bill.Tolerance,
		MaxGap:    bill.MaxGap,
	}
}

// Describe checks a plan, and adds the two parts to the layout of a bill's rows.
func Describe(
	source billing.Source, q billing.Query, plan Plan, now time.Time, layout billing.Layout,
) (billing.Layout, error) {
	_, err := plan.check(source, q, now)
	layout.Quantities = slices.Concat(layout.Quantities, []*reading.Quantity{
		{Name: solarPart, Unit: unit, Kind: reading.Counter},
		{Name: gridPart, Unit: unit, Kind: reading.Counter},
	})
	return layout, err
}
