package billing

import (
	"context"
	"time"

	"meterhost/store/period"
)

// Run calls each for every row, ordered by site, meter, quantity and time, and
// stops at its first error. Names are checked before the first row.
func Run(ctx context.Context, source Source, q Query, now time.Time, each func(Row) error) error {
	s, err := q.parse()
	if err != nil {
		return err
	}
	accounts, err := s.plan(source, now)
	if err != nil {
		return err
	}
	b := &biller{settings: s, source: source, now: now, each: each}
	if err := b.billAll(ctx, accounts); err != nil {
		return err
	}
	if q.Strict {
		return b.tally.CheckAllMeasured("--explain shows the readings")
	}
	return nil
}

// biller makes the rows of one query.
type biller struct {
	settings
	source Source
	now    time.Time
	each   func(Row) error
	tally  Tally
}

// bill delivers the rows of one account.
func (b *biller) bill(ctx context.Context, a account, c counter) error {
	if !a.required && !b.hasReadings(c, a.period) {
		return nil
	}
	for start, end := range b.every.Cut(a.period, b.StartDay) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := b.billInterval(a, c, period.Period{Start: start, End: end}); err != nil {
			return err
		}
	}
	return nil
}

// hasReadings reports whether a period has any usable ones, however long its gaps.
func (b *biller) hasReadings(c counter, p period.Period) bool {
	anyGap := boundaryRules{tolerance: b.tolerance, maxGap: noLimit}
	whole := c.pieces(p.Start.UnixMilli(), p.End.UnixMilli(), anyGap, figuresOnly)
	return whole[0].quality != Missing
}

func (b *biller) billInterval(a account, c counter, interval period.Period) error {
	d := withNotes
	if b.Explain {
		d = withEvidence
	}
	pieces := c.pieces(interval.Start.UnixMilli(), interval.End.UnixMilli(), b.boundaryRules, d)
	b.markUnfinished(&pieces[len(pieces)-1], interval)
	var peaks []Peak
	if b.Peak {
		peaks = a.peaks(c, pieces, interval, b.demand)
	}
	for i, p := range pieces {
		row := a.row(p, interval)
		if b.Peak {
			row.Peak = &peaks[i]
		}
		b.tally.Add(row)
		if err := b.each(row); err != nil {
			return err
		}
	}
	return nil
}

// markUnfinished keeps a period that is not over from looking final.
func (b *biller) markUnfinished(last *piece, p period.Period) {
	switch {
	case last.quality == Missing && p.Start.After(b.now):
		last.note = "the period has not begun"
	case p.End.After(b.now) && (last.quality == Missing || last.end.time <= b.now.UnixMilli()):
		last.markFirst(Partial, "the period is not over")
	}
}

func (a account) row(p piece, interval period.Period) Row {
	row := Row{
		Site:        a.catalog.site,
		Meter:       a.meter.Name,
		Serial:      p.serial,
		Quantity:    a.quantity.Name,
		PeriodStart: interval.Start,
		PeriodEnd:   interval.End,
		Multiplier:  number(a.meter.multiplier),
		Unit:        a.quantity.Unit,
		Quality:     p.quality,
		Tags:        a.meter.Tags,
		Explain:     p.evidence,
	}
	if p.quality != Missing {
		zone := interval.Start.Location()
		// One array costs one allocation for both pointers.
		times := [...]time.Time{time.UnixMilli(p.start.time).In(zone), time.UnixMilli(p.end.time).In(zone)}
		row.StartTime = &times[0]
		row.EndTime = &times[1]
		row.StartValue = number(p.start.value)
		row.EndValue = number(p.end.value)
		row.Consumption = number(p.end.value.Sub(p.start.value).Mul(a.meter.multiplier))
		if a.meter.Virtual() && row.Consumption.Decimal.IsNeg() {
			p.mark(Measured, "more is subtracted than added")
		}
	}
	row.Note = p.note
	return row
}
