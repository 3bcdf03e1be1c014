package driver

import (
	"cmp"
	"math"
	"regexp"
	"strconv"
	"strings"

	"meterhost/store/problem"
)

// csvRow is one line of a register table, with its cells by column.
type csvRow struct {
	line  int
	cells map[string]string
}

func (r csvRow) lower(column string) string { return strings.ToLower(r.cells[column]) }

// parse returns the row as a JavaScript driver would write it.
func (r csvRow) parse(marks decimalMarks) ([]any, error) {
	function, err := parseFunction(r.cells["function"])
	if err != nil {
		return nil, err
	}
	at, err := parseAddress(r.lower("address"), function)
	if err != nil {
		return nil, err
	}
	scale, err := marks.number("scale", cmp.Or(r.cells["scale"], "1"))
	if err != nil {
		return nil, err
	}
	extras, err := r.extras(marks)
	if err != nil {
		return nil, err
	}
	extras["function"] = at.function
	unit := strings.TrimPrefix(r.cells["unit"], "-") // manuals write a dash for no unit
	step := strings.TrimSpace(scale.String() + " " + unit)
	return []any{r.lower("quantity"), at.address, r.lower("type"), step, extras}, nil
}

func (r csvRow) extras(marks decimalMarks) (map[string]any, error) {
	extras := map[string]any{"order": r.cells["order"], "kind": r.lower("kind")}
	for _, column := range []string{"rollover", "words"} {
		if r.cells[column] == "" {
			continue
		}
		n, err := marks.number(column, r.cells[column])
		if err != nil {
			return nil, err
		}
		extras[column] = n
	}
	wide, err := parseWide(r.lower("wide"))
	if err != nil {
		return nil, err
	}
	extras["wide"] = wide
	if text := r.cells["absent"]; text != "" {
		marker, err := parseAbsent(text)
		if err != nil {
			return nil, err
		}
		extras["absent"] = []any{marker}
	}
	return extras, nil
}

func parseWide(text string) (bool, error) {
	switch text {
	case "", "no", "false", "0":
		return false, nil
	case "yes", "true", "1", "x":
		return true, nil
	}
	return false, problem.Invalidf("wide cannot be %.40q", text).WithHint("write yes, or leave it empty")
}

// bareHex matches the usual markers that are hex without 0x, and would pass for decimal.
var bareHex = regexp.MustCompile(`^8000(0000)*$`)

// parseAbsent returns a number, or else a word or a hex pattern.
func parseAbsent(text string) (any, error) {
	if bareHex.MatchString(text) {
		return nil, problem.Invalidf("the absent marker %s could be hex or decimal", text).
			WithHint("write 0x%s, or %[1]s.0", text)
	}
	text = strings.ToLower(text)
	n, err := strconv.ParseFloat(text, 64)
	finite := !math.IsNaN(n) && !math.IsInf(n, 0) // JSON has no other numbers
	if err != nil || !finite || strings.HasPrefix(text, "0x") {
		return text, nil
	}
	return n, nil
}
