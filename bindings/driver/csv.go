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

// table is a register table from a CSV file. It implements meter.Code, with no
// step but the table.
type table struct {
	path string
	// lines has the line of each row of registers.
	lines      []int
	serialLine int
	source     struct {
		Registers [][]any `json:"registers"`
		Serial    []any   `json:"serial,omitempty"`
	}
}

func (t *table) Has(step meter.Step) bool { return step == meter.StepTable }

func (t *table) Run(context.Context, meter.Step, *meter.IO, ...any) (json.RawMessage, error) {
	return json.Marshal(t.source)
}

func (t *table) Locate(index int, name string) string {
	switch {
	case index >= 0:
		return fmt.Sprintf("%s:%d", t.path, t.lines[index])
	case name == "serial":
		return fmt.Sprintf("%s:%d", t.path, t.serialLine)
	}
	return t.path
}

var (
	requiredColumns = []string{"quantity", "address", "type"}
	otherColumns    = []string{"order", "scale", "unit", "function", "kind", "absent", "rollover", "words", "wide"}
	remarkColumns   = []string{"note", "notes", "comment", "comments", "remark", "remarks", "description", ""}
)

func loadTable(path string) (*meter.Model, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, problem.Invalidf("cannot read %s: %w", path, errors.Unwrap(err))
	}
	defer file.Close()
	rows, err := csvfile.NewRows(file, csvfile.RowOptions{
		IsHeader: func(cells []string) bool {
			return !slices.ContainsFunc(requiredColumns, func(c string) bool { return !slices.Contains(cells, c) })
		},
		HeaderHint: "name the columns quantity, address, type, order, scale, unit, function",
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for i, column := range rows.Header {
		known := slices.Concat(requiredColumns, otherColumns, remarkColumns[:1])
		switch {
		case slices.Contains(remarkColumns, column):
		case !slices.Contains(known, column):
			return nil, fmt.Errorf("%s:%d: %w", path, rows.HeaderLine, problem.Unknown("column", column, known))
		case slices.Index(rows.Header, column) < i:
			return nil, problem.Invalidf("%s:%d: the column %s comes twice", path, rows.HeaderLine, column)
		}
	}
	t := &table{path: path}
	if err := t.read(rows); err != nil {
		return nil, err
	}
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	m := &meter.Model{About: meter.About{Name: name, Title: "register table " + filepath.Base(path)}, Code: t}
	_, err = m.Quantities(context.Background()) // this compiles the table, and so checks it
	return m, err
}

func (t *table) read(rows *csvfile.Rows) error {
	var all []csvRow
	for len(all) <= meter.MaxRows {
		cells, line, err := rows.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return fmt.Errorf("%s: %w", t.path, err)
		}
		r := csvRow{line: line, cells: map[string]string{}}
		for i, column := range rows.Header {
			r.cells[column] = cells[i]
		}
		all = append(all, r)
	}
	numbers := marksOf(all)
	for _, r := range all {
		row, err := r.parse(numbers)
		switch {
		case err != nil:
			return fmt.Errorf("%s:%d: %w", t.path, r.line, err)
		case row[0] != "serial":
			t.source.Registers, t.lines = append(t.source.Registers, row), append(t.lines, r.line)
		case t.source.Serial != nil:
			return problem.Invalidf("%s:%d: serial is listed twice", t.path, r.line)
		default:
			t.source.Serial, t.serialLine = row[1:], r.line
		}
	}
	return nil
}
