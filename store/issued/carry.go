package issued

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
)

// settle turns a period's rows into those of its bill, and returns what that charges.
func (l *ledger) settle(ctx context.Context, own []billing.Row) ([]billing.Row, []charge, error) {
	debts, charges, err := l.debts(ctx)
	if err != nil {
		return nil, nil, err
	}
	byCounter, order := stretchesOf(own)
	for _, key := range slices.SortedFunc(maps.Keys(debts), byName) {
		if byCounter[key] == nil {
			order = append(order, key) // it has been retired since
		}
	}
	slices.SortStableFunc(order, func(a, b counter) int { return cmp.Compare(a.Meter, b.Meter) })

	var rows []billing.Row
	for _, key := range order {
		var ofCounter []billing.Row
		setAgainst(byCounter[key], l.charges[key])
		for _, s := range byCounter[key] {
			s.leaveOutCharged()
			charges = append(charges, s.charge())
			ofCounter = append(ofCounter, s.rows...)
		}
		rows = append(rows, carryOver(sumDebts(debts[key]), l.lastEnd(key), ofCounter)...)
	}
	return rows, charges, nil
}

func byName(a, b counter) int {
	return cmp.Or(cmp.Compare(a.Meter, b.Meter), cmp.Compare(a.Quantity, b.Quantity))
}

// leaveOutCharged keeps a period that is issued again from charging what a later bill has carried.
func (s *stretch) leaveOutCharged() {
	if s.charged.IsZero() {
		return
	}
	row := s.last()
	row.EndValue.Decimal = row.EndValue.Decimal.Sub(s.charged)
	note := "leaves out %s, which a later bill has charged"
	if s.charged.IsNeg() {
		note = "includes %s, which a later bill has taken off"
	}
	amend(row, billing.Estimated, fmt.Sprintf(note, amount(*row, s.charged)))
}

// debt is what one tenant owes for earlier stretches, before the multiplier. It may be negative.
type debt struct {
	// row is the last of theirs, with the start of the first.
	row     billing.Row
	rise    udecimal.Decimal
	quality billing.Quality
}

func sameTerms(a, b billing.Row) bool {
	return maps.Equal(a.Tags, b.Tags) && a.Multiplier.Decimal.Equal(b.Multiplier.Decimal)
}

// sumDebts joins the stretches in a row that have the same terms.
func sumDebts(stretches []*stretch) (all []debt) {
	for _, s := range stretches {
		d := debt{row: *s.last(), rise: s.owed(), quality: billing.Estimated}
		if d.row.Quality == billing.Suspect {
			d.quality = billing.Suspect
		}
		if n := len(all); n > 0 && sameTerms(all[n-1].row, d.row) {
			d.row.PeriodStart = all[n-1].row.PeriodStart
			d.rise = d.rise.Add(all[n-1].rise)
			d.quality = d.quality.Worse(all[n-1].quality)
			all = all[:n-1]
		}
		all = append(all, d)
	}
	return slices.DeleteFunc(all, func(d debt) bool { return d.rise.IsZero() })
}

// carryOver puts debts before a counter's rows. Reached is where the last bill ended.
func carryOver(debts []debt, reached mark, rows []billing.Row) []billing.Row {
	var carried []billing.Row
	for i, d := range debts {
		// leadsTo reports whether the debt is just the way from there to a value.
		leadsTo := func(value billing.Number) bool {
			return value.Valid && reached.Value.Valid && reached.Value.Decimal.Add(d.rise).Equal(value.Decimal)
		}
		if i == len(debts)-1 && len(rows) > 0 && sameTerms(d.row, rows[0]) && leadsTo(rows[0].StartValue) {
			d.addTo(&rows[0], reached)
			break
		}
		row := d.row
		row.Quality = d.quality
		row.Note = ""
		row.Explain = nil
		if leadsTo(row.EndValue) {
			d.addTo(&row, reached)
			reached = mark{row.EndValue, row.EndTime}
		} else {
			// It is no stretch of the counter, such as what an exchange that was recorded late has added.
			row.EndValue = present(d.rise)
			row.EndTime = &row.PeriodEnd
			d.addTo(&row, mark{present(udecimal.Zero), &row.PeriodStart})
		}
		carried = append(carried, row)
	}
	return append(carried, rows...)
}

// addTo has a row begin earlier by the debt.
func (d debt) addTo(row *billing.Row, start mark) {
	row.StartValue = start.Value
	row.StartTime = start.Time
	if row.EndTime.Before(*start.Time) {
		row.StartTime = row.EndTime // the reading that the last bill ended on has been excluded
	}
	note := "includes %s carried over from before %s"
	if d.rise.IsNeg() {
		note = "takes off %s that was charged too much before %s"
	}
	amend(row, d.quality, fmt.Sprintf(note, amount(*row, d.rise), formatDay(d.row.PeriodEnd)))
}

// amend works out a row's consumption anew, and says why. A note on worse than an estimate stays.
func amend(row *billing.Row, quality billing.Quality, note string) {
	row.Consumption = present(row.EndValue.Decimal.Sub(row.StartValue.Decimal).Mul(row.Multiplier.Decimal))
	wasAmended := strings.Contains(row.Note, "a later bill")
	if row.Note != "" && (wasAmended || row.Quality.Worse(billing.Estimated) != billing.Estimated) {
		note += "; " + row.Note
	}
	row.Note = note
	row.Quality = row.Quality.Worse(quality)
}

// amount words a rise as a row's consumption, without its sign.
func amount(row billing.Row, rise udecimal.Decimal) string {
	return strings.TrimSpace(rise.Mul(row.Multiplier.Decimal).Abs().String() + " " + row.Unit)
}

// formatDay leaves out the time of day at midnight.
func formatDay(t time.Time) string {
	return strings.TrimSuffix(t.Format("2006-01-02 15:04"), " 00:00")
}
