package sharing

import (
	"context"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
)

// amount is what was counted in a quarter of an hour, as far as that is known.
type amount struct {
	energy  udecimal.Decimal
	quality billing.Quality
}

func (a amount) isSurelyZero() bool {
	return a.energy.IsZero() && a.quality.Worse(billing.Measured) == billing.Measured
}

// quarters has an amount for each quarter of a period, the first of which may begin before it.
type quarters struct {
	first   time.Time
	amounts []amount
}

func (c *checked) newQuarters() quarters {
	first := c.site.Period.Start.Truncate(quarter)
	count := (c.site.Period.End.Sub(first) + quarter - 1) / quarter
	return quarters{first: first, amounts: make([]amount, count)}
}

// indexOf returns the quarter that a time lies in, or the nearer end.
func (q quarters) indexOf(t time.Time) int {
	return int(min(max(t.Sub(q.first)/quarter, 0), time.Duration(len(q.amounts))))
}

// fill sums the intervals of a query.
func (q quarters) fill(ctx context.Context, source billing.Source, query billing.Query, now time.Time) error {
	clear(q.amounts)
	return billing.Run(ctx, source, query, now, func(row billing.Row) error {
		a := &q.amounts[q.indexOf(row.PeriodStart)]
		// A virtual meter can be negative, and then uses nothing.
		if row.Consumption.Decimal.IsPos() {
			a.energy = a.energy.Add(row.Consumption.Decimal)
		}
		if a.quality != row.Quality {
			a.quality = a.quality.Worse(row.Quality)
		}
		return nil
	})
}
