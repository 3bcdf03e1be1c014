package billing

import (
	"errors"
	"time"

	"meterhost/store/problem"
)

// ErrNotMeasured is in the chain of the error that ends a strict query. All rows
// have been delivered by then.
var ErrNotMeasured = errors.New("not measured")

// Tally counts the rows of a bill, for what a strict query asks.
type Tally struct {
	Rows int
	// Unmeasured counts those of any quality but Measured.
	Unmeasured      int
	firstUnmeasured Row
}

// Add counts a row.
func (t *Tally) Add(row Row) {
	t.Rows++
	if row.Quality == Measured {
		return
	}
	if t.Unmeasured == 0 {
		t.firstUnmeasured = row
	}
	t.Unmeasured++
}

// CheckAllMeasured fails unless there are rows and all are Measured. The hint is for a row that is not.
func (t *Tally) CheckAllMeasured(hint string) error {
	if t.Rows == 0 {
		return problem.New(problem.Failed, "there are no rows, so consumption is %w", ErrNotMeasured).
			WithHint("check the period and the data folder")
	}
	if t.Unmeasured == 0 {
		return nil
	}
	first := t.firstUnmeasured
	return problem.New(problem.Failed, "%w: %d of %s; the first is %s of %s from %s, which is %s (%s)",
		ErrNotMeasured, t.Unmeasured, countOf(t.Rows, "row"),
		first.Quantity, first.Meter, first.PeriodStart.Format(time.RFC3339), first.Quality, first.Note).
		WithHint("%s", hint)
}
