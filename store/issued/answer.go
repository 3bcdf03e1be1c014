package issued

import (
	"slices"

	"meterhost/store/billing"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// rowsOf returns the part of a bill that is asked for. It always comes from the document, so
// that the first answer is just like each later one.
func (r Request) rowsOf(b *bill) (Content, error) {
	content, err := b.content()
	if err != nil {
		return Content{}, err
	}
	meterOf := func(row billing.Row) string { return row.Meter }
	content.Rows, err = b.narrow(content.Rows, "meters", b.Meters, r.Query.Meters, meterOf)
	if err != nil {
		return Content{}, err
	}
	quantityOf := func(row billing.Row) string { return row.Quantity }
	content.Rows, err = b.narrow(content.Rows, "quantities", b.Quantities, r.Query.Quantities, quantityOf)
	for i := range content.Rows {
		row := &content.Rows[i]
		if !r.Query.Explain {
			row.Explain = nil
		}
		if content.Layout.Peak && row.Peak == nil {
			row.Peak = &billing.Peak{}
		}
	}
	return content, err
}

// narrow keeps the rows that some words select. It refuses to pass a bill off as one of
// more than it was issued for.
func (b *bill) narrow(
	rows []billing.Row, what string, issued, asked []string, nameOf func(billing.Row) string,
) ([]billing.Row, error) {
	if slices.Equal(issued, asked) {
		return rows, nil
	}
	const cure = "ask for what it has, reissue it, or issue under another name"
	if len(asked) == 0 {
		return nil, problem.New(problem.Conflict, "the bill %s was issued only for the %s %.200q", b, what, issued).
			WithHint(cure)
	}
	selects := func(words []string, row billing.Row) bool {
		return slices.Contains(words, nameOf(row)) || reading.Match(words, nameOf(row))
	}
	for i, word := range asked {
		found := slices.ContainsFunc(rows, func(row billing.Row) bool { return selects(asked[i:i+1], row) })
		if !found && !slices.Contains(issued, word) {
			return nil, problem.New(problem.Conflict, "the bill %s was issued without %.200q", b, word).WithHint(cure)
		}
	}
	return slices.DeleteFunc(rows, func(row billing.Row) bool { return !selects(asked, row) }), nil
}

func tallyOf(rows []billing.Row) *billing.Tally {
	var tally billing.Tally
	for _, row := range rows {
		tally.Add(row)
	}
	return &tally
}

// checkMeasured is what strict asks for. IsNew says that the rows were about to be recorded.
func checkMeasured(rows []billing.Row, isNew bool) error {
	hint := "that is how it was issued"
	if isNew {
		hint = "nothing was issued"
	}
	return tallyOf(rows).CheckAllMeasured(hint)
}
