package driver

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

type csvRow struct {
	line  int
	cells map[string]string
}

var functions = map[string]int{"": 0, "3": 3, "03": 3, "0x03": 3, "fc3": 3, "fc03": 3, "holding": 3, "4": 4, "04": 4, "0x04": 4, "fc4": 4, "fc04": 4, "input": 4}

// parse returns the row as a JavaScript driver would write it.
func (r csvRow) parse(marks decimalMarks) ([]any, error) {
	function, known := functions[strings.TrimSuffix(strings.ToLower(r.cells["function"]), ".0")]
	if !known {
		return nil, problem.Invalidf("unknown function %.40q", r.cells["function"]).WithHint("use 3 (holding) or 4 (input)")
	}
	address, function, err := parseAddress(r.cells["address"], function)
	if err != nil {
		return nil, err
	}
	extras := map[string]any{"function": function, "order": r.cells["order"], "kind": strings.ToLower(r.cells["kind"])}
	scale, err := marks.number("scale", cmp.Or(r.cells["scale"], "1"))
	if err != nil {
		return nil, err
	}
	for _, column := range []string{"rollover", "words"} {
		if text := r.cells[column]; text != "" {
			if extras[column], err = marks.number(column, text); err != nil {
				return nil, err
			}
		}
	}
	switch text := strings.ToLower(r.cells["wide"]); text {
	case "", "no", "false", "0":
	case "yes", "true", "1", "x":
		extras["wide"] = true
	default:
		return nil, problem.Invalidf("wide cannot be %.40q", text).WithHint("write yes, or leave it empty")
	}
	if text := r.cells["absent"]; text != "" {
		extras["absent"] = []any{strings.ToLower(text)}
		if bareHex.MatchString(text) {
			return nil, problem.Invalidf("the absent marker %s could be hex or decimal", text).WithHint("write 0x%s, or %[1]s.0", text)
		}
		if n, err := strconv.ParseFloat(text, 64); err == nil && !strings.HasPrefix(strings.ToLower(text), "0x") {
			extras["absent"] = []any{n}
		}
	}
	step := strings.TrimSpace(scale.String() + " " + strings.TrimPrefix(r.cells["unit"], "-"))
	return []any{strings.ToLower(r.cells["quantity"]), address, strings.ToLower(r.cells["type"]), step, extras}, nil
}

var (
	hexAddress   = regexp.MustCompile(`^(?:0x([0-9a-f]+)|\$([0-9a-f]+)|([0-9a-f]+)h)$`)
	bareHex      = regexp.MustCompile(`^8000(0000)*$`)
	tableAddress = regexp.MustCompile(`^([34])(x?)(\d{4,5})$`)
)

// parseAddress returns the wire address and the function. Function is 0 if the
// row does not give it.
func parseAddress(text string, function int) (address, _ int, _ error) {
	text = strings.ToLower(text)
	digits, base := text, 10
	if m := hexAddress.FindStringSubmatch(text); m != nil {
		digits, base = m[1]+m[2]+m[3], 16
	}
	if m := tableAddress.FindStringSubmatch(text); m != nil {
		return parseReference(text, m, function)
	}
	n, err := strconv.ParseUint(digits, base, 16)
	switch {
	case err != nil:
		return 0, 0, problem.Invalidf("cannot read the address %.40q", text).WithHint("write 0 to 65535, hex as 0x1A2B, or a reference such as 30001 or 40001")
	case base == 10 && len(text) > 1 && text[0] == '0' && n > 9:
		return 0, 0, problem.Invalidf("the address %s could be hex or decimal", text).WithHint("write 0x%s or %d", text, n)
	case function == 0:
		return 0, 0, problem.Invalidf("the address %s does not tell the function", text).WithHint("fill the function column with 3 (holding) or 4 (input)")
	}
	return int(n), function, nil
}

// parseReference reads 30001, 400001 and 4x0001, which count from 1. Five digits
// are a wire address too, so beside a function they could be either.
func parseReference(text string, match []string, function int) (address, _ int, _ error) {
	implied := map[string]int{"3": 4, "4": 3}[match[1]]
	n, _ := strconv.Atoi(match[3])
	plain, _ := strconv.Atoi(text)
	switch five := len(text) == 5; {
	case five && function != 0 && n == 0:
		return plain, function, nil
	case five && function != 0:
		return 0, 0, problem.Invalidf("%s with a function could be a reference or a wire address", text).
			WithHint("for wire address %d write %sx%s or leave the function empty; for wire address %s write 0x%04X", n-1, match[1], match[3], text, plain)
	case function != 0 && function != implied:
		return 0, 0, problem.Invalidf("%s is a reference to function %d, but the row says %d", text, implied, function)
	case n < 1 || n > 1<<16:
		return 0, 0, problem.Invalidf("the reference %s is out of range", text).WithHint("references count from %s0001", match[1])
	}
	return n - 1, implied, nil
}

// decimalMarks has the marks that the file's scales prove to be decimal ones.
type decimalMarks map[byte]bool

// ambiguous matches 1.000 and 1,000, but not 0.001.
var ambiguous = regexp.MustCompile(`^-?[1-9]\d{0,2}[.,]\d{3}$`)

func marksOf(rows []csvRow) decimalMarks {
	marks := decimalMarks{}
	for _, r := range rows {
		text := r.cells["scale"]
		if i := strings.IndexAny(text, ".,"); i >= 0 && i == strings.LastIndexAny(text, ".,") && !ambiguous.MatchString(text) {
			marks[text[i]] = true
		}
	}
	return marks
}

func (marks decimalMarks) number(column, text string) (reading.Decimal, error) {
	if ambiguous.MatchString(text) {
		mark := text[len(text)-4]
		if len(marks) != 1 {
			return reading.Decimal{}, problem.Invalidf("the %s %s could have a decimal mark or a thousands mark", column, text).
				WithHint("write %s, or %s0", strings.Replace(text, string(mark), "", 1), text)
		}
		if !marks[mark] {
			text = strings.Replace(text, string(mark), "", 1)
		}
	}
	d, err := reading.ParseDecimal(strings.Replace(text, ",", ".", 1))
	if err != nil {
		return d, problem.Invalidf("the %s %.40q is not a number", column, text).WithHint("write a factor such as 0.1 or 1000")
	}
	return d, nil
}
