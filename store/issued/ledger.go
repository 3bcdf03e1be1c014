package issued

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
	"meterhost/store/period"
	"meterhost/store/reading"
)

// lookBackYears is how long after its period a bill is still made good. It bounds the work.
const lookBackYears = 3

// ledger is what the other bills of a name have charged, for making a new one.
type ledger struct {
	db     Store
	header Header
	now    time.Time
	today  catalog
	// spans are the times before the new bill's period that a bill answers for, in order.
	spans []span
	// charges are under today's names, in the order of their bills' periods.
	charges map[counter][]charge
}

// span is the period of a bill, or the time before it that was never issued.
type span struct {
	Header
	from, to time.Time
	terms    []reading.Meter
	// It answers for the counters that its bill has, and for the silent meters: those that were
	// declared, and had no reading yet. A meter that is added later is not billed back.
	counters map[counter]bool
	silent   map[string]bool
}

func openLedger(db Store, h Header, others []*bill, now time.Time) (*ledger, error) {
	meters, err := db.Meters(h.Site)
	if err != nil {
		return nil, err
	}
	l := &ledger{db: db, header: h, now: now, today: newCatalog(meters), charges: map[counter][]charge{}}
	horizon := h.Since.AddDate(-lookBackYears, 0, 0)
	for _, b := range others {
		if !b.Period.End.After(horizon) {
			continue
		}
		a, err := b.accounts()
		if err != nil {
			return nil, err
		}
		for _, c := range a.Charges {
			key := l.today.counterOf(c.counter)
			l.charges[key] = append(l.charges[key], c)
		}
		if b.Period.Start.Before(h.Period.Start) {
			l.addSpan(b.Header, a, b.Since, b.Period.Start)
			l.addSpan(b.Header, a, b.Period.Start, b.Period.End)
		}
	}
	if h.Since.Before(h.Period.Start) && len(l.spans) > 0 {
		before := l.spans[len(l.spans)-1]
		l.spans = append(l.spans, span{h, h.Since, h.Period.Start, meters, before.counters, before.silent})
	}
	return l, nil
}

func (l *ledger) addSpan(h Header, a accounts, from, to time.Time) {
	if !from.Before(to) {
		return
	}
	s := span{Header: h, from: from, to: to, terms: a.Terms, counters: map[counter]bool{}, silent: map[string]bool{}}
	for _, m := range a.Terms {
		if !m.Virtual() && reading.Match(h.Meters, m.Name) {
			s.silent[l.today.nameOf(m.Name)] = true
		}
	}
	for _, c := range a.Charges {
		if key := l.today.counterOf(c.counter); c.overlaps(from, to) {
			s.counters[key] = true
			delete(s.silent, key.Meter)
		}
	}
	l.spans = append(l.spans, s)
}

func (c charge) overlaps(from, to time.Time) bool { return c.From.Before(to) && from.Before(c.To) }

// stretch is one counter's rows for a time in which its terms hold.
type stretch struct {
	rows []billing.Row
	// rise is absent if they are missing. Charged is what other bills have charged of it.
	rise    billing.Number
	charged udecimal.Decimal
}

func (s *stretch) last() *billing.Row { return &s.rows[len(s.rows)-1] }

func (s *stretch) owed() udecimal.Decimal { return s.rise.Decimal.Sub(s.charged) }

// charge records what is owed as charged.
func (s *stretch) charge() charge {
	last := s.last()
	return charge{
		counter: counterOf(*last), From: last.PeriodStart, To: last.PeriodEnd,
		Rise:       billing.Number{Decimal: s.owed(), Valid: s.rise.Valid},
		Multiplier: last.Multiplier, Tags: last.Tags, End: mark{last.EndValue, last.EndTime},
	}
}

// stretchesOf groups rows. The stretches share their memory, and the counters are in their order.
func stretchesOf(rows []billing.Row) (byCounter map[counter][]*stretch, order []counter) {
	byCounter = map[counter][]*stretch{}
	for first, end := 0, 0; first < len(rows); first = end {
		key := counterOf(rows[first])
		s := &stretch{}
		for end < len(rows) && counterOf(rows[end]) == key && rows[end].PeriodStart.Equal(rows[first].PeriodStart) {
			if row := rows[end]; row.Consumption.Valid {
				s.rise = present(s.rise.Decimal.Add(row.EndValue.Decimal.Sub(row.StartValue.Decimal)))
			}
			end++
		}
		s.rows = rows[first:end]
		if byCounter[key] == nil {
			order = append(order, key)
		}
		byCounter[key] = append(byCounter[key], s)
	}
	return byCounter, order
}

func present(d udecimal.Decimal) billing.Number { return billing.Number{Decimal: d, Valid: true} }

// setAgainst shares charges out among a counter's stretches. One that covers several, as a
// date has been entered since, fills them in order of time. What is left goes to the first,
// whose tenant has paid it.
func setAgainst(stretches []*stretch, charges []charge) {
	for _, c := range charges {
		var first *stretch
		left := c.Rise.Decimal
		for _, s := range stretches {
			if !s.rise.Valid || !c.overlaps(s.last().PeriodStart, s.last().PeriodEnd) {
				continue
			}
			if first == nil {
				first = s
			}
			share := udecimal.Max(udecimal.Zero, udecimal.Min(left, s.owed()))
			s.charged = s.charged.Add(share)
			left = left.Sub(share)
		}
		if first != nil {
			first.charged = first.charged.Add(left)
		}
	}
}

// rederive returns a span's rows from today's readings. It takes the new bill's tolerance and any
// gap, so that each span ends on the value that the next begins with.
func (l *ledger) rederive(ctx context.Context, s span) ([]billing.Row, error) {
	q := queryFor(s.Header, period.Period{Start: s.from, End: s.to})
	q.Tolerance = l.header.Tolerance
	meters := l.today.under(s.terms)
	billed := maps.Clone(s.silent)
	for key := range s.counters {
		billed[key.Meter] = true
	}
	declared := map[string]bool{}
	for _, m := range l.today.meters {
		declared[m.Name] = true
		if len(s.Meters) > 0 && billed[m.Name] { // a bill of a few meters need not derive all the others
			q.Meters = append(q.Meters, m.Name)
		}
	}
	rows, err := derive(ctx, sourceWith{l.db, meters}, q, l.now)
	isOthers := func(row billing.Row) bool {
		return !declared[row.Meter] || !s.counters[counterOf(row)] && !s.silent[row.Meter]
	}
	return slices.DeleteFunc(rows, isOthers), err
}

// queryFor asks for all meters, and is otherwise a bill's own.
func queryFor(h Header, p period.Period) (q billing.Query) {
	q.Site = h.Site
	q.Quantities = h.Quantities
	q.Timezone = h.Timezone
	q.Tolerance = h.Tolerance
	q.From = p.Start.Format(time.RFC3339Nano)
	q.To = p.End.Format(time.RFC3339Nano)
	return q
}

// debts returns, for each counter, the earlier stretches whose rise is not what has been
// charged, and the charges that settle them.
func (l *ledger) debts(ctx context.Context) (map[counter][]*stretch, []charge, error) {
	debts := map[counter][]*stretch{}
	var charges []charge
	for _, s := range l.spans {
		rows, err := l.rederive(ctx, s)
		if err != nil {
			return nil, nil, err
		}
		isNewSpan := s.isFor(l.header.Period)
		byCounter, order := stretchesOf(rows)
		for _, key := range order {
			setAgainst(byCounter[key], l.charges[key])
			for _, st := range byCounter[key] {
				isDebt := st.rise.Valid && !st.owed().IsZero()
				if isDebt {
					debts[key] = append(debts[key], st)
				}
				if isDebt || isNewSpan { // so that later bills know the counters of this one's span
					charges = append(charges, st.charge())
				}
			}
		}
	}
	return debts, charges, nil
}

// lastEnd returns where the bills before the new one have left a counter.
func (l *ledger) lastEnd(key counter) (end mark) {
	var latest time.Time
	for _, c := range l.charges[key] {
		if c.End.Value.Valid && !c.To.After(l.header.Period.Start) && !c.To.Before(latest) {
			end = c.End
			latest = c.To
		}
	}
	return end
}
