package sharing

import (
	"context"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
)

const (
	// shareDigits keeps whole watt-hours.
	shareDigits = 3
	// sureDigits leaves out what divisions have cut off, so that three thirds are one.
	sureDigits = 12
)

// splitter goes through the rows of one bill.
type splitter struct {
	*checked
	source billing.Source
	bill   billing.Query
	now    time.Time
	// joint is all tenants' use. It is not needed with keys.
	output, joint quarters

	// The rest is of the tenant whose rows are coming by. Next is their first quarter that no row has had.
	tenant string
	use    quarters
	next   int
	// earned is their exact share so far, and given the whole watt-hours of it that rows have had.
	earned, given udecimal.Decimal
}

// Split returns a filter for the rows of a bill, which must come in their order. It replaces each
// row of a tenant's use by a solar and a grid row, and passes the others on.
func Split(
	ctx context.Context, source billing.Source, q billing.Query, plan Plan, now time.Time, each func(billing.Row) error,
) (func(billing.Row) error, error) {
	c, err := plan.check(source, q, now)
	if err != nil {
		return nil, err
	}
	s := &splitter{checked: c, source: source, bill: q, now: now, output: c.newQuarters(), use: c.newQuarters()}
	if err := s.output.fill(ctx, source, c.query(q, []string{c.Plant}, c.Quantity), now); err != nil {
		return nil, err
	}
	if c.Keys == nil {
		s.joint = c.newQuarters()
		if err := s.joint.fill(ctx, source, c.query(q, c.words, used), now); err != nil {
			return nil, err
		}
	}
	return func(row billing.Row) error {
		if _, isTenant := c.keys[row.Meter]; !isTenant || row.Quantity != used {
			return each(row)
		}
		if err := s.turnTo(ctx, row.Meter); err != nil {
			return err
		}
		solar, grid := s.split(row)
		if err := each(solar); err != nil {
			return err
		}
		return each(grid)
	}, nil
}

func (s *splitter) turnTo(ctx context.Context, tenant string) error {
	if tenant == s.tenant {
		return nil
	}
	s.tenant = tenant
	s.next = 0
	s.earned = udecimal.Zero
	s.given = udecimal.Zero
	return s.use.fill(ctx, s.source, s.query(s.bill, []string{tenant}, used), s.now)
}

func (s *splitter) split(row billing.Row) (solar, grid billing.Row) {
	if !row.Consumption.Valid {
		solar, grid = row, row
		solar.Quantity = solarPart
		grid.Quantity = gridPart
		return solar, grid
	}
	// A quarter goes to the row that has its middle.
	from := max(s.next, s.use.indexOf(row.PeriodStart.Add(quarter/2-1)))
	to := min(s.use.indexOf(row.PeriodEnd.Add(quarter/2-1)), s.use.indexOf(row.EndTime.Add(quarter/2-1)))
	quality := billing.Measured
	for i := from; i < to; i++ {
		share := s.shareIn(i)
		s.earned = s.earned.Add(share.energy)
		quality = quality.Worse(share.quality)
	}
	s.next = max(s.next, to)
	earned := s.earned.RoundHAZ(sureDigits).Trunc(shareDigits)
	share := udecimal.Max(udecimal.Zero, udecimal.Min(earned.Sub(s.given), row.Consumption.Decimal))
	s.given = earned

	row = withQuality(row, quality)
	solar = partOf(row, solarPart, share)
	if row.Peak != nil { // it is of the whole, and stands once
		solar.Peak = &billing.Peak{}
	}
	return solar, partOf(row, gridPart, row.Consumption.Decimal.Sub(share))
}

// shareIn returns the tenant's share of a quarter's output.
func (s *splitter) shareIn(i int) amount {
	output, use := s.output.amounts[i], s.use.amounts[i]
	if output.isSurelyZero() || use.isSurelyZero() {
		return amount{}
	}
	share := amount{quality: output.quality.Worse(use.quality)}
	if s.Keys != nil {
		share.energy = udecimal.Min(use.energy, output.energy.Mul(s.keys[s.tenant]))
		return share
	}
	joint := s.joint.amounts[i]
	share.quality = share.quality.Worse(joint.quality)
	share.energy = use.energy
	if output.energy.LessThan(joint.energy) {
		share.energy, _ = use.energy.Mul(output.energy).Div(joint.energy) // that is more than the output, so not 0
	}
	return share
}

var shareNotes = map[billing.Quality]string{
	billing.Estimated: "the solar share is estimated, as not all meters were read each quarter of an hour",
	billing.Partial:   "the solar share is uncertain, as a meter lacks readings for some of the time",
	billing.Suspect:   "the solar share rests on a suspect reading of the plant or a tenant",
}

// withQuality makes a row no better than the quarters of its share. Its total is known even if they are missing.
func withQuality(row billing.Row, quality billing.Quality) billing.Row {
	if quality == billing.Missing {
		quality = billing.Partial
	}
	if row.Quality.Worse(quality) == row.Quality {
		return row
	}
	if row.Quality == billing.Measured {
		row.Note = shareNotes[quality]
	} else {
		row.Note += "; " + shareNotes[quality]
	}
	row.Quality = quality
	return row
}

// partOf returns a part of a row. No counter shows it, so it runs from 0.
func partOf(row billing.Row, quantity string, consumption udecimal.Decimal) billing.Row {
	row.Quantity = quantity
	row.StartValue = billing.Number{Valid: true}
	row.Consumption = billing.Number{Decimal: consumption, Valid: true}
	row.EndValue = row.Consumption
	row.Multiplier = billing.Number{Decimal: udecimal.One, Valid: true}
	return row
}
