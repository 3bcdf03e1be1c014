package data

import (
	"cmp"
	"context"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// selection is a query of readings with its names checked and its times settled.
type selection struct {
	db         view
	scans      []store.Query
	zones      map[string]*time.Location
	quantities []*reading.Quantity
}

func (a access) selectReadings(q api.Query) (*selection, error) {
	db, err := a.view()
	if err != nil {
		return nil, err
	}
	sites, err := chooseSites(db, q.Site)
	if err != nil {
		return nil, err
	}
	sel := &selection{db: db, zones: map[string]*time.Location{}}
	var meterNames, quantityNames []string
	for _, site := range sites {
		scan := store.Query{Site: site.Name, Quantities: q.Quantities}
		zone, err := period.Zone(cmp.Or(q.Timezone, site.Timezone))
		if err == nil {
			scan.From, scan.To, err = timesOf(q, a.config.Clock.Now(), zone)
		}
		meters, failure := db.Meters(site.Name)
		if err = cmp.Or(err, failure); err != nil {
			return nil, err
		}
		for _, m := range meters {
			if meterNames = append(meterNames, m.Name); len(q.Meters) > 0 && !slices.ContainsFunc(q.Meters, func(pattern string) bool {
				// A meter that is named like a pattern stands for itself.
				return pattern == m.Name || reading.Match([]string{pattern}, m.Name) && !slices.ContainsFunc(meters, func(o reading.Meter) bool { return o.Name == pattern })
			}) {
				continue
			}
			stored, err := db.Quantities(site.Name, m.Name)
			if err != nil {
				return nil, err
			}
			for _, quantity := range stored {
				if !slices.Contains(quantityNames, quantity.Name) {
					quantityNames = append(quantityNames, quantity.Name)
				}
				if reading.Match(q.Quantities, quantity.Name) {
					sel.quantities = append(sel.quantities, quantity)
				}
			}
			scan.Meters = append(scan.Meters, m.Name)
		}
		if sel.zones[site.Name] = zone; scan.Meters != nil {
			sel.scans = append(sel.scans, scan)
		}
	}
	for i, pattern := range q.Meters {
		if !slices.ContainsFunc(meterNames, func(name string) bool { return reading.Match(q.Meters[i:i+1], name) }) {
			return nil, problem.Unknown("meter", pattern, meterNames)
		}
	}
	// A quantity of the vocabulary is no mistake, even before its first reading.
	return sel, reading.CheckPatterns(q.Quantities, append(quantityNames, reading.Names()...))
}

func timesOf(q api.Query, now time.Time, zone *time.Location) (from, to time.Time, err error) {
	if q.Period != "" {
		if q.From != "" || q.To != "" {
			return from, to, problem.Invalidf("a period cannot be combined with from or to")
		}
		p, err := period.Parse(q.Period, now, zone, q.StartDay)
		return p.Start, p.End, err
	}
	if q.From != "" {
		from, err = period.ParseStart(q.From, now, zone, q.StartDay)
	}
	if q.To != "" && err == nil {
		if to, err = period.ParseStart(q.To, now, zone, q.StartDay); err == nil && !to.After(from) {
			err = problem.Invalidf("the range does not end after its start").WithHint("to is not included, so give the day after")
		}
	}
	return from, to, err
}

func (sel *selection) each(ctx context.Context, visit func(reading.Reading) error) error {
	for _, scan := range sel.scans {
		if err := sel.db.Scan(ctx, scan, visit); err != nil {
			return err
		}
	}
	return nil
}

func tooManyRows(instead string) error {
	return problem.New(problem.Limit, "the query has more than %d rows", api.MaxRows).WithHint("narrow it, or write it straight to a file with %s", instead)
}

func (a access) readings(ctx context.Context, q api.Query) (rows api.Rows, err error) {
	sel, err := a.selectReadings(q)
	if err != nil {
		return rows, err
	}
	index, count := map[reading.Quantity]int{}, 0
	err = sel.each(ctx, func(r reading.Reading) error {
		if count += len(r.Values); count > api.MaxRows {
			return tooManyRows("exportReadings(path, query)")
		}
		row := api.Row{Site: r.Site, Meter: r.Meter, Serial: r.Serial, Time: r.Time}
		for _, v := range r.Values {
			i, known := index[*v.Quantity]
			if !known {
				i, rows.Quantities = len(index), append(rows.Quantities, v.Quantity)
				index[*v.Quantity] = i
			}
			row.Quantities, row.Values = append(row.Quantities, i), append(row.Values, v.Number)
		}
		rows.Readings = append(rows.Readings, row)
		return nil
	})
	if err != nil {
		return api.Rows{}, err
	}
	return rows, nil
}

func (a access) billing(ctx context.Context, q billing.Query) (api.Bill, error) {
	db, err := a.view()
	if err != nil {
		return api.Bill{}, err
	}
	now := a.config.Clock.Now()
	layout, err := billing.Describe(db, q, now)
	if err != nil {
		return api.Bill{}, err
	}
	bill := api.Bill{Columns: csvfile.BillColumns(layout), Tags: layout.Tags}
	err = billing.Run(ctx, db, q, now, func(row billing.Row) error {
		if bill.Rows = append(bill.Rows, row); len(bill.Rows) > api.MaxRows {
			return tooManyRows("exportBilling(path, query)")
		}
		return nil
	})
	if err != nil {
		return api.Bill{}, err
	}
	return bill, nil
}

// chooseSites returns the named site, or all if the name is empty.
func chooseSites(db view, name string) ([]reading.Site, error) {
	sites, err := db.Sites()
	if err != nil || name == "" {
		return sites, err
	}
	var names []string
	for _, site := range sites {
		if names = append(names, site.Name); site.Name == name {
			return []reading.Site{site}, nil
		}
	}
	return nil, problem.Unknown("site", name, names)
}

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
