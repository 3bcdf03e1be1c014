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

func (a access) correct(ctx context.Context, in api.Correction) (api.Corrected, error) {
	db, err := a.view()
	if err != nil {
		return api.Corrected{}, err
	}
	// A correction in a file that has been deleted or replaced would not outlast a restart.
	if err := db.Secure(); err != nil {
		return api.Corrected{}, err
	}
	c, err := checkedCorrection(ctx, db, in)
	if err != nil {
		return api.Corrected{}, err
	}
	c, err = db.Correct(c)
	if err != nil || c.Kind != reading.Exchange {
		return api.Corrected{Correction: c}, err
	}
	warnings, err := contradictions(ctx, db, c)
	if err != nil { // it has been recorded all the same
		warnings = []string{"the exchange could not be held against the readings: " + err.Error()}
	}
	return api.Corrected{Correction: c, Warnings: warnings}, nil
}

// checkedCorrection finds a correction's site and times, and holds it against the readings.
func checkedCorrection(ctx context.Context, db view, in api.Correction) (reading.Correction, error) {
	c := reading.Correction{
		Kind:       in.Kind,
		Meter:      in.Meter,
		Reason:     in.Reason,
		Quantities: in.Quantities,
		Final:      in.Final,
		First:      in.First,
		OldSerial:  in.OldSerial,
		NewSerial:  in.NewSerial,
	}
	site, err := siteOfMeter(db, in.Site, in.Meter)
	if err != nil {
		return c, err
	}
	c.Site = site.Name
	zone, err := period.Zone(site.Timezone)
	if err != nil {
		return c, err
	}
	if in.Kind == reading.Exchange {
		c.From, err = exchangeTime(in.CorrectionOptions, zone)
	} else {
		c.From, c.To, err = exclusionRange(in.CorrectionOptions, zone)
	}
	if err != nil {
		return c, err
	}
	if err := checkNotNegative(c.Final, c.First); err != nil {
		return c, err
	}

	stored, err := db.Quantities(c.Site, c.Meter)
	if err != nil || len(stored) == 0 {
		return c, err // a script may state a correction before the meter's first reading
	}
	if in.Kind == reading.Exclusion && in.At != "" {
		if err := checkHasReading(ctx, db, c, zone); err != nil {
			return c, err
		}
	}
	return c, checkCorrectedQuantities(c, stored)
}

// siteOfMeter finds the one site that has a real meter of that very name. The site's
// name may be empty.
func siteOfMeter(db view, siteName, meter string) (reading.Site, error) {
	sites, err := db.sitesNamed(siteName)
	if err != nil {
		return reading.Site{}, err
	}
	var found reading.Site
	var names []string
	for _, site := range sites {
		meters, err := db.Meters(site.Name)
		if err != nil {
			return found, err
		}
		for _, m := range meters {
			names = append(names, m.Name)
			if m.Name != meter {
				continue
			}
			if m.Virtual() {
				return found, problem.Invalidf("%s is a virtual meter", meter).WithHint("correct its parts")
			}
			if found.Name != "" {
				return found, problem.Invalidf("both %s and %s have a meter %s", found.Name, site.Name, meter).
					WithHint("give --site")
			}
			found = site
		}
	}
	if found.Name == "" {
		return found, problem.Unknown("meter", meter, names)
	}
	return found, nil
}

func exchangeTime(o api.CorrectionOptions, zone *time.Location) (time.Time, error) {
	if o.At == "" || o.From != "" || o.To != "" || o.Quantities != nil {
		return time.Time{}, problem.Invalidf("an exchange needs at, its time, and takes no range or quantities")
	}
	return period.ParseTime(o.At, zone)
}

func exclusionRange(o api.CorrectionOptions, zone *time.Location) (from, to time.Time, err error) {
	single := o.At != "" && o.From == "" && o.To == ""
	ranged := o.At == "" && o.From != "" && o.To != ""
	switch {
	case o.Reason == "":
		return from, to, problem.Invalidf("an exclusion needs a reason")
	case o.Final != nil || o.First != nil || o.OldSerial != "" || o.NewSerial != "":
		return from, to, problem.Invalidf("final, first and serial numbers belong to an exchange")
	case single:
		from, err = period.ParseTime(o.At, zone)
		return from, endOfMoment(from), err
	case !ranged:
		return from, to, problem.Invalidf("an exclusion needs either at, or from and to")
	}
	from, err = period.ParseTime(o.From, zone)
	if err != nil {
		return from, to, err
	}
	to, err = period.ParseTime(o.To, zone)
	return from, to, err
}

// endOfMoment lets a time to the second stand for that whole second.
func endOfMoment(t time.Time) time.Time {
	if t.Nanosecond() == 0 {
		return t.Add(time.Second)
	}
	return t.Add(time.Millisecond)
}

func checkNotNegative(readings ...map[string]reading.Decimal) error {
	for _, values := range readings {
		for _, value := range values {
			if value.Sign() < 0 {
				return problem.Invalidf("a counter cannot read %s", value)
			}
		}
	}
	return nil
}

// checkCorrectedQuantities refuses a quantity that the meter's readings have never had.
func checkCorrectedQuantities(c reading.Correction, stored []*reading.Quantity) error {
	var names []string
	for _, q := range stored {
		names = append(names, q.Name)
	}
	named := slices.Concat(c.Quantities, slices.Sorted(maps.Keys(c.Final)), slices.Sorted(maps.Keys(c.First)))
	return reading.CheckPatterns(named, names)
}

// checkHasReading refuses the exclusion of a single reading that is not there.
func checkHasReading(ctx context.Context, db view, c reading.Correction, zone *time.Location) error {
	const reach = 24 * time.Hour // how far to look for a reading to suggest
	around := store.Query{Site: c.Site, Meters: []string{c.Meter}, From: c.From.Add(-reach), To: c.From.Add(reach)}
	found := false
	var nearest time.Time
	err := db.Scan(ctx, around, func(r reading.Reading) error {
		if !r.Time.Before(c.From) && r.Time.Before(c.To) {
			found = true
		}
		if nearest.IsZero() || r.Time.Sub(c.From).Abs() < nearest.Sub(c.From).Abs() {
			nearest = r.Time
		}
		return nil
	})
	if err != nil || found {
		return err
	}
	missing := problem.Invalidf("%s has no reading at %s", c.Meter, c.From.In(zone).Format(time.RFC3339))
	if nearest.IsZero() {
		return missing.WithHint("`meterhost export readings` shows their times")
	}
	return missing.WithHint("the nearest is at %s", nearest.In(zone).Format(time.RFC3339))
}

// corrections lists those of one site, or of all, with their times in the sites' zones.
func (a access) corrections(_ context.Context, siteName string) ([]reading.Correction, error) {
	db, err := a.view()
	if err != nil {
		return nil, err
	}
	sites, err := db.sitesNamed(siteName)
	if err != nil {
		return nil, err
	}
	list, err := db.Corrections(siteName)
	if err != nil {
		return nil, err
	}
	for _, site := range sites {
		zone, err := period.Zone(site.Timezone)
		if err != nil {
			continue // the times are right in any zone
		}
		for i, c := range list {
			if c.Site == site.Name {
				list[i].From = c.From.In(zone)
				list[i].To = c.To.In(zone)
			}
		}
	}
	return list, nil
}

func (f *Folder) withdraw(_ context.Context, id uint64) (api.None, error) {
	db, err := f.Existing()
	if err != nil {
		return api.None{}, err
	}
	if err := db.Secure(); err != nil {
		return api.None{}, err
	}
	return api.None{}, db.Withdraw(id)
}
