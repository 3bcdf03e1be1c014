package driver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"meterhost/engine/modbus/meter"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
)

// csvTable is a register table from a CSV file. It implements meter.Code, with no
// step but the table.
type csvTable struct {
	path string
	// lines has the line of each row of registers.
	lines      []int
	serialLine int
	source     struct {
		Registers [][]any `json:"registers"`
		Serial    []any   `json:"serial,omitempty"`
	}
}

func (t *csvTable) Has(step meter.Step) bool { return step == meter.StepTable }

func (t *csvTable) Run(context.Context, meter.Step, *meter.IO, ...any) (json.RawMessage, error) {
	return json.Marshal(t.source)
}

func (t *csvTable) Locate(index int, name string) string {
	switch {
	case index != meter.NoRow:
		return fmt.Sprintf("%s:%d", t.path, t.lines[index])
	case name == "serial":
		return fmt.Sprintf("%s:%d", t.path, t.serialLine)
	}
	return t.path
}

var (
	requiredColumns = []string{"quantity", "address", "type"}
	otherColumns    = []string{"order", "scale", "unit", "function", "kind", "absent", "rollover", "words", "wide"}
	// remarkColumns are ignored.
	remarkColumns = []string{"note", "notes", "comment", "comments", "remark", "remarks", "description", ""}
)

func loadCSV(path string) (*meter.Model, error) {
	rows, err := readCSV(path)
	if err != nil {
		return nil, err
	}
	t := &csvTable{path: path}
	marks := marksOf(rows)
	for _, r := range rows {
		if err := t.add(r, marks); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, r.line, err)
		}
	}
	file := filepath.Base(path)
	about := meter.About{Name: strings.TrimSuffix(file, filepath.Ext(file)), Title: "register table " + file}
	m := &meter.Model{About: about, Code: t}
	_, err = m.Quantities(context.Background()) // this compiles the table, and so checks it
	return m, err
}

func (t *csvTable) add(r csvRow, marks decimalMarks) error {
	row, err := r.parse(marks)
	if err != nil {
		return err
	}
	if row[0] != "serial" {
		t.source.Registers = append(t.source.Registers, row)
		t.lines = append(t.lines, r.line)
		return nil
	}
	if t.source.Serial != nil {
		return problem.Invalidf("serial is listed twice")
	}
	t.source.Serial = row[1:]
	t.serialLine = r.line
	return nil
}

// readCSV stops one row past the most that a table may have, which is enough to refuse it.
func readCSV(path string) ([]csvRow, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, problem.Invalidf("cannot read %s: %w", path, errors.Unwrap(err))
	}
	defer file.Close()
	rows, err := csvfile.NewRows(file, csvfile.RowOptions{
		IsHeader:   hasRequiredColumns,
		HeaderHint: "name the columns quantity, address, type, order, scale, unit, function",
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := checkColumns(rows.Header); err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, rows.HeaderLine, err)
	}
	var all []csvRow
	for len(all) <= meter.MaxRows {
		cells, line, err := rows.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		r := csvRow{line: line, cells: map[string]string{}}
		for i, column := range rows.Header {
			r.cells[column] = cells[i]
		}
		all = append(all, r)
	}
	return all, nil
}

func hasRequiredColumns(cells []string) bool {
	return !slices.ContainsFunc(requiredColumns, func(column string) bool { return !slices.Contains(cells, column) })
}

func checkColumns(header []string) error {
	known := slices.Concat(requiredColumns, otherColumns, []string{"note"})
	for i, column := range header {
		if slices.Contains(remarkColumns, column) {
			continue
		}
		if !slices.Contains(known, column) {
			return problem.Unknown("column", column, known)
		}
		if slices.Contains(header[:i], column) {
			return problem.Invalidf("the column %s comes twice", column)
		}
	}
	return nil
}
