package billing

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Explanation words a row for people: the sum that gives its consumption, and
// the readings in Explain. It ends in a line break.
func (r Row) Explanation() string {
	var text strings.Builder
	start, end := r.PeriodStart.Format(time.RFC3339), r.PeriodEnd.Format(time.RFC3339)
	fmt.Fprintf(&text, "%s / %s, %s, %s to %s\n", r.Site, r.Meter, r.Quantity, start, end)
	if r.Consumption.Valid {
		result := strings.TrimSpace(r.Consumption.String() + " " + r.Unit)
		fmt.Fprintf(&text, "  %s: (%s - %s) × %s = %s\n", r.Quality, r.EndValue, r.StartValue, r.Multiplier, result)
	} else {
		fmt.Fprintf(&text, "  %s\n", r.Quality)
	}
	if r.Note != "" {
		fmt.Fprintf(&text, "  note: %s\n", r.Note)
	}
	if r.Peak != nil && r.PeakTime != nil {
		fmt.Fprintf(&text, "  peak: %s %s from %s\n", r.PeakDemand, r.PeakUnit, r.PeakTime.Format(time.RFC3339))
	}
	r.writeEvidence(&text)
	return text.String()
}

func (r Row) writeEvidence(text *strings.Builder) {
	const padding = 2
	table := tabwriter.NewWriter(text, 0, 0, padding, ' ', 0)
	hasSerials := slices.ContainsFunc(r.Explain, func(e Evidence) bool { return e.Serial != "" })
	for _, e := range r.Explain {
		fmt.Fprintf(table, "  %s\t", e.Role)
		if e.Meter != r.Meter {
			fmt.Fprintf(table, "%s\t", e.Meter)
		}
		fmt.Fprintf(table, "%s\t%s", e.Time.Format(time.RFC3339Nano), e.Value)
		if hasSerials {
			fmt.Fprintf(table, "\t%s", serialCell(e.Serial))
		}
		if e.Reason != "" {
			fmt.Fprintf(table, "\t%s", e.Reason)
		}
		fmt.Fprintln(table)
	}
	_ = table.Flush() // a strings.Builder does not fail
}

func serialCell(serial string) string {
	if serial == "" {
		return "no serial"
	}
	return "serial " + serial
}
