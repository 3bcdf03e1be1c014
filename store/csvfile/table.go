package csvfile

import (
	"io"
	"regexp"
	"slices"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// Table is rows of any kind, such as a script makes.
type Table struct {
	Columns []string `json:"columns"`
	// Rows may be shorter than Columns. The other cells are then empty.
	Rows [][]Cell `json:"rows"`
}

// WriteTable writes a table. The wide layout needs a column "quantity", and one
// of "consumption" and "value".
func WriteTable(w io.Writer, t Table, f Format) error {
	s, err := f.style()
	if err != nil {
		return err
	}
	t, err = t.normalised()
	if err != nil {
		return err
	}
	switch {
	case len(t.Columns) == 0: // no rows to tell the columns by
		t = Table{Columns: columnNames(s.columns)}
	case s.wide:
		t, err = t.widened()
		if err != nil {
			return err
		}
	}
	out, err := newOutput(w, s, t.Columns)
	if err != nil {
		return err
	}
	for _, row := range t.Rows {
		if err := out.writeCells(row); err != nil {
			return err
		}
	}
	return out.flush()
}

var (
	plainNumber = regexp.MustCompile(`^-?\d+(\.\d+)?$`)
	renaming    = regexp.MustCompile(`\s*=.*`)
)

func columnNames(specs []string) []string {
	names := make([]string, len(specs))
	for i, spec := range specs {
		names[i] = renaming.ReplaceAllString(spec, "")
	}
	return names
}

// normalised returns a copy with full rows and every number in plain notation.
func (t Table) normalised() (Table, error) {
	rows := make([][]Cell, len(t.Rows))
	for i, row := range t.Rows {
		if len(row) > len(t.Columns) {
			return t, problem.Invalidf("row %d has %d cells for %d columns", i+1, len(row), len(t.Columns))
		}
		rows[i] = slices.Concat(row, make([]Cell, len(t.Columns)-len(row)))
		for j, c := range row {
			if c.Number == "" || plainNumber.MatchString(c.Number) {
				continue
			}
			n, err := reading.ParseDecimal(c.Number)
			if err != nil {
				return t, problem.Invalidf("row %d, column %s: %w", i+1, t.Columns[j], err)
			}
			rows[i][j].Number = n.String()
		}
	}
	return Table{t.Columns, rows}, nil
}
