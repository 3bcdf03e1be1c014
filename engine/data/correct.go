package data

import (
	"context"
	"maps"
	"slices"
	"time"

	"meterhost/engine/api"
	"meterhost/store"
	"meterhost/store/period"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

func (a access) correct(ctx context.Context, in api.Correction) (reading.Correction, error) {
	c := reading.Correction{
		Kind: in.Kind, Meter: in.Meter, Reason: in.Reason, Quantities: in.Quantities,
		Final: in.Final, First: in.First, OldSerial: in.OldSerial, NewSerial: in.NewSerial,
	}
	db, err := a.view()
	if err == nil {
		err = db.Secure() // or else the correction would not outlast a restart
	}
	if err != nil {
		return c, err
	}
	site, err := siteOfMeter(db, in.Site, in.Meter)
	if err != nil {
		return c, err
	}
	c.Site = site.Name
	zone, err := period.Zone(site.Timezone)
	if err == nil {
		c.From, c.To, err = correctionTimes(in, zone)
	}
	if err == nil {
		err = checkCorrected(ctx, db, c, in.At != "", zone)
	}
	if err != nil {
		return c, err
	}
	return db.Correct(c)
}

func siteOfMeter(db view, name, meter string) (found reading.Site, _ error) {
	sites, err := chooseSites(db, name)
	if err != nil {
		return found, err
	}
	var names []string
	for _, site := range sites {
		meters, err := db.Meters(site.Name)
		if err != nil {
			return found, err
		}
		for _, m := range meters {
			switch names = append(names, m.Name); {
			case m.Name != meter:
			case m.Virtual():
				return found, problem.Invalidf("%s is a virtual meter", meter).WithHint("correct its parts")
			case found.Name != "":
				return found, problem.Invalidf("both %s and %s have a meter %s", found.Name, site.Name, meter).WithHint("give --site")
			default:
				found = site
			}
		}
	}
	if found.Name == "" {
		return found, problem.Unknown("meter", meter, names)
	}
	return found, nil
}

func correctionTimes(in api.Correction, zone *time.Location) (from, to time.Time, err error) {
	exchange, ranged := in.Kind == reading.Exchange, in.From != "" || in.To != ""
	switch {
	case exchange && (in.At == "" || ranged || in.Quantities != nil):
		err = problem.Invalidf("an exchange needs at, its time, and takes no range or quantities")
	case exchange:
		from, err = period.ParseTime(in.At, zone)
	case in.Reason == "":
		err = problem.Invalidf("an exclusion needs a reason")
	case in.Final != nil || in.First != nil || in.OldSerial+in.NewSerial != "":
		err = problem.Invalidf("final, first and serial numbers belong to an exchange")
	case in.At != "" && !ranged:
		// A time to the second stands for that whole second.
		from, err = period.ParseTime(in.At, zone)
		if to = from.Add(time.Millisecond); from.Nanosecond() == 0 {
			to = from.Add(time.Second)
		}
	case in.At != "" || in.From == "" || in.To == "":
		err = problem.Invalidf("an exclusion needs either at, or from and to")
	default:
		if from, err = period.ParseTime(in.From, zone); err == nil {
			to, err = period.ParseTime(in.To, zone)
		}
	}
	return from, to, err
}

// checkCorrected refuses a quantity that the meter's readings have never had, a
// negative counter, and the exclusion of one reading that is not there.
func checkCorrected(ctx context.Context, db view, c reading.Correction, single bool, zone *time.Location) error {
	for _, value := range slices.Concat(slices.Collect(maps.Values(c.Final)), slices.Collect(maps.Values(c.First))) {
		if value.Sign() < 0 {
			return problem.Invalidf("a counter cannot read %s", value)
		}
	}
	stored, err := db.Quantities(c.Site, c.Meter)
	if err != nil {
		return err
	}
	var names []string
	for _, q := range stored {
		names = append(names, q.Name)
	}
	if names == nil {
		return nil
	}
	if single && c.Kind == reading.Exclusion {
		if err := checkCovers(ctx, db, c, zone); err != nil {
			return err
		}
	}
	return reading.CheckPatterns(slices.Concat(c.Quantities, slices.Sorted(maps.Keys(c.Final)), slices.Sorted(maps.Keys(c.First))), names)
}

func checkCovers(ctx context.Context, db view, c reading.Correction, zone *time.Location) error {
	const around = 24 * time.Hour
	var nearest time.Time
	err := db.Scan(ctx, store.Query{Site: c.Site, Meters: []string{c.Meter}, From: c.From.Add(-around), To: c.From.Add(around)}, func(r reading.Reading) error {
		covered := !nearest.Before(c.From) && nearest.Before(c.To)
		if !covered && (nearest.IsZero() || !r.Time.Before(c.From) && r.Time.Before(c.To) || r.Time.Sub(c.From).Abs() < nearest.Sub(c.From).Abs()) {
			nearest = r.Time
		}
		return nil
	})
	e := problem.Invalidf("%s has no reading at %s", c.Meter, c.From.In(zone).Format(time.RFC3339))
	switch {
	case err != nil || !nearest.Before(c.From) && nearest.Before(c.To):
		return err
	case nearest.IsZero():
		return e.WithHint("`meterhost export readings` shows their times")
	}
	return e.WithHint("the nearest is at %s", nearest.In(zone).Format(time.RFC3339))
}

func (a access) corrections(_ context.Context, site string) ([]reading.Correction, error) {
	db, err := a.view()
	if err != nil {
		return nil, err
	}
	sites, err := chooseSites(db, site)
	if err != nil {
		return nil, err
	}
	list, err := db.Corrections(site)
	for _, site := range sites {
		zone, unknown := period.Zone(site.Timezone)
		for i := range list {
			if c := &list[i]; c.Site == site.Name && unknown == nil {
				c.From, c.To = c.From.In(zone), c.To.In(zone)
			}
		}
	}
	return list, err
}

func (f *Folder) withdraw(_ context.Context, id uint64) (api.None, error) {
	db, err := f.Existing()
	if err == nil {
		err = db.Secure()
	}
	if err != nil {
		return api.None{}, err
	}
	return api.None{}, db.Withdraw(id)
}
