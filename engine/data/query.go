package data

import (
	"context"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
	"meterhost/store/reading"
	"meterhost/store/selection"
)

var readingRules = selection.Rules{Names: selection.PatternsPerSite, Range: selection.OpenRange}

// readingQuery is a query of readings with its names checked and its times settled.
type readingQuery struct {
	reader   Reader
	sites    []selection.Site
	patterns []string
	// quantities has those that match the patterns, once for each meter that has them.
	quantities []*reading.Quantity
}

func (a access) selectReadings(q api.Query) (*readingQuery, error) {
	reader, err := a.reader()
	if err != nil {
		return nil, err
	}
	sites, err := readingRules.Resolve(reader, q, a.config.Clock.Now())
	if err != nil {
		return nil, err
	}
	query := &readingQuery{reader: reader, sites: sites, patterns: q.Quantities}
	if err := query.findQuantities(); err != nil {
		return nil, err
	}
	return query, nil
}

// findQuantities checks the patterns, and fills in what they match.
func (q *readingQuery) findQuantities() error {
	var names []string
	for _, site := range q.sites {
		for _, m := range site.Meters {
			stored, err := q.reader.Quantities(site.Name, m.Name)
			if err != nil {
				return err
			}
			for _, quantity := range stored {
				if !slices.Contains(names, quantity.Name) {
					names = append(names, quantity.Name)
				}
				if reading.Match(q.patterns, quantity.Name) {
					q.quantities = append(q.quantities, quantity)
				}
			}
		}
	}
	return readingRules.CheckQuantities(q.patterns, names)
}

// zones returns the zone of each site, by its name.
func (q *readingQuery) zones() map[string]*time.Location {
	zones := map[string]*time.Location{}
	for _, site := range q.sites {
		zones[site.Name] = site.Zone
	}
	return zones
}

func (q *readingQuery) each(ctx context.Context, visit func(reading.Reading) error) error {
	for _, site := range q.sites {
		if err := q.reader.EachReading(ctx, site, q.patterns, visit); err != nil {
			return err
		}
	}
	return nil
}

func (a access) readings(ctx context.Context, q api.Query) (api.Rows, error) {
	query, err := a.selectReadings(q)
	if err != nil {
		return api.Rows{}, err
	}
	rows := rowCollector{indexes: map[reading.Quantity]int{}}
	if err := query.each(ctx, rows.add); err != nil {
		return api.Rows{}, err
	}
	return rows.Rows, nil
}

// rowCollector gathers readings for a script, which gets a row for each value.
type rowCollector struct {
	api.Rows
	// indexes has the place of each quantity in Rows.Quantities.
	indexes map[reading.Quantity]int
	values  int
}

func (c *rowCollector) add(r reading.Reading) error {
	c.values += len(r.Values)
	if c.values > api.MaxRows {
		return tooManyRows("exportReadings(path, query)")
	}
	row := api.Row{Site: r.Site, Meter: r.Meter, Serial: r.Serial, Time: r.Time}
	for _, v := range r.Values {
		row.Quantities = append(row.Quantities, c.indexOf(v.Quantity))
		row.Values = append(row.Values, v.Number)
	}
	c.Readings = append(c.Readings, row)
	return nil
}

func (c *rowCollector) indexOf(q *reading.Quantity) int {
	i, known := c.indexes[*q]
	if !known {
		i = len(c.Quantities)
		c.indexes[*q] = i
		c.Quantities = append(c.Quantities, q)
	}
	return i
}

func tooManyRows(instead string) error {
	return problem.New(problem.Limit, "the query has more than %d rows", api.MaxRows).
		WithHint("narrow it, or write it straight to a file with %s", instead)
}

// latest returns nil for a meter without readings, and makes no store to find that out.
func (a access) latest(_ context.Context, meter string) (*reading.Reading, error) {
	if !a.hasStore() {
		return nil, nil
	}
	db, err := a.Existing()
	if err != nil {
		return nil, err
	}
	r, found, err := db.Latest(a.caller.SiteName(), meter)
	if !found {
		return nil, err
	}
	return &r, err
}
