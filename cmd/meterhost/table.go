package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/mattn/go-runewidth"
)

// cells makes a row of a table.
func cells(values ...any) []string {
	row := make([]string, len(values))
	for i, v := range values {
		row[i] = fmt.Sprint(v)
	}
	return row
}

// section prints a table after an empty line, if it has rows.
func (a *app) section(header []string, rows [][]string) {
	if len(rows) > 0 {
		a.printf("")
		a.table(header, rows)
	}
}

// table prints aligned columns, those of numbers to the right. The header may be nil.
func (a *app) table(header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	var all [][]string
	if header != nil {
		all = append(all, printableCells(header))
	}
	headerRows := len(all)
	for _, row := range rows {
		all = append(all, printableCells(row))
	}
	columns := measureColumns(all, headerRows)
	lines := make([]string, len(all))
	for i, row := range all {
		lines[i] = alignRow(row, columns)
	}
	a.say(a.out, strings.Join(lines, "\n"))
}

func printableCells(row []string) []string {
	cleaned := make([]string, len(row))
	for i, cell := range row {
		cleaned[i] = strings.ReplaceAll(printable(cell), "\n", " ")
	}
	return cleaned
}

type column struct {
	width int
	// hasText says that something below the header is not a number.
	hasText bool
}

// numeric matches a number, a percentage, and what stands in place of a missing one.
var numeric = regexp.MustCompile(`^(-?\d+(\.\d+)?(e[-+]\d+|%)?|NaN|-)?$`)

func measureColumns(rows [][]string, headerRows int) []column {
	columns := make([]column, len(rows[0]))
	for n, row := range rows {
		for i, cell := range row {
			c := &columns[i]
			c.width = max(c.width, runewidth.StringWidth(cell))
			if n >= headerRows && !c.hasText {
				c.hasText = !numeric.MatchString(cell)
			}
		}
	}
	return columns
}

// alignRow leaves out the columns that are empty in every row.
func alignRow(row []string, columns []column) string {
	var padded []string
	for i, cell := range row {
		c := columns[i]
		if c.width == 0 {
			continue
		}
		if c.hasText {
			padded = append(padded, runewidth.FillRight(cell, c.width))
		} else {
			padded = append(padded, runewidth.FillLeft(cell, c.width))
		}
	}
	return strings.TrimRight(strings.Join(padded, "  "), " ")
}
