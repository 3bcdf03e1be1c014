package data

import (
	"context"
	"errors"
	"time"

	"meterhost/engine/api"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/issued"
	"meterhost/store/problem"
	"meterhost/store/sharing"
)

// billRows visits the rows of one bill.
type billRows func(visit func(billing.Row) error) error

// openBill checks a query, and issues the bill if it asks for that.
func (a access) openBill(ctx context.Context, q api.BillQuery) (billing.Layout, billRows, error) {
	if err := q.Check(q.Query); err != nil {
		return billing.Layout{}, nil, err
	}
	reader, err := a.reader()
	if err != nil {
		return billing.Layout{}, nil, err
	}
	now := a.config.Clock.Now()
	if q.Issue != "" {
		return a.issue(ctx, reader.db, q, now)
	}
	layout, err := reader.BillLayout(q.Query, now)
	rows := func(visit func(billing.Row) error) error { return reader.EachBillRow(ctx, q.Query, now, visit) }
	if err != nil || q.Solar == nil {
		return layout, rows, err
	}
	layout, err = sharing.Describe(reader.db, q.Query, *q.Solar, now, layout)
	return layout, func(visit func(billing.Row) error) error { return shared(ctx, reader.db, q, now, rows, visit) }, err
}

// shared visits a bill's rows, with each tenant's as a solar and a grid part.
func shared(
	ctx context.Context, db view, q api.BillQuery, now time.Time, rows billRows, visit func(billing.Row) error,
) error {
	var firstUnmeasured error
	split, err := sharing.Split(ctx, db, q.Query, *q.Solar, now, func(row billing.Row) error {
		if q.Strict && row.Quality != billing.Measured && firstUnmeasured == nil {
			firstUnmeasured = problem.New(problem.Failed, "%w: %s of %s is %s (%s)",
				billing.ErrNotMeasured, row.Quantity, row.Meter, row.Quality, row.Note)
		}
		return visit(row)
	})
	if err != nil {
		return err
	}
	if err := rows(split); err != nil {
		return err
	}
	return firstUnmeasured // a share can be worse than the row that it is of
}

func (a access) issue(ctx context.Context, db view, q api.BillQuery, now time.Time) (billing.Layout, billRows, error) {
	request := issued.Request{Query: q.Query, Options: q.Options, Now: now}
	if q.Solar != nil {
		request.Finish = func(ofSite billing.Query, whole issued.Content) (parts issued.Content, err error) {
			parts.Layout, err = sharing.Describe(db, ofSite, *q.Solar, now, whole.Layout)
			if err != nil {
				return parts, err
			}
			query := api.BillQuery{Query: ofSite, Solar: q.Solar}
			err = shared(ctx, db, query, now, rowsOf(whole, nil), func(row billing.Row) error {
				parts.Rows = append(parts.Rows, row)
				return nil
			})
			return parts, err
		}
	}
	a.issueMu.Lock()
	defer a.issueMu.Unlock()
	content, err := issued.Issue(ctx, db, request)
	if errors.Is(err, billing.ErrNotMeasured) {
		return content.Layout, rowsOf(content, err), nil // a strict bill fails only after its last row
	}
	return content.Layout, rowsOf(content, nil), err
}

// rowsOf visits rows that are in memory, and ends with an error that may be nil.
func rowsOf(content issued.Content, last error) billRows {
	return func(visit func(billing.Row) error) error {
		for _, row := range content.Rows {
			if err := visit(row); err != nil {
				return err
			}
		}
		return last
	}
}

func (a access) billing(ctx context.Context, q api.BillQuery) (api.Bill, error) {
	layout, rows, err := a.openBill(ctx, q)
	if err != nil {
		return api.Bill{}, err
	}
	bill := api.Bill{Columns: csvfile.BillColumns(layout), Tags: layout.Tags}
	err = rows(func(row billing.Row) error {
		if len(bill.Rows) == api.MaxRows {
			return tooManyRows("exportBilling(path, query)")
		}
		bill.Rows = append(bill.Rows, row)
		return nil
	})
	if err != nil {
		return api.Bill{}, err
	}
	return bill, nil
}

func (a access) bills(ctx context.Context, q api.BillsQuery) ([]issued.Listed, error) {
	db, err := a.view()
	if err != nil {
		return nil, err
	}
	if _, err := db.sitesNamed(q.Site); err != nil {
		return nil, err
	}
	return issued.List(ctx, db, q.Site, q.Name, a.config.Clock.Now())
}

// CheckTerms warns of what a script would alter in issued bills. It makes no store to find that out.
func (f *Folder) CheckTerms(_ context.Context, terms api.Terms) ([]string, error) {
	if !f.hasStore() {
		return nil, nil
	}
	db, err := f.Existing()
	if err != nil {
		return nil, err
	}
	return issued.Warnings(db, terms.Site, terms.Meters)
}
