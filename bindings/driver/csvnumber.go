package driver

import (
	"regexp"
	"strings"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

// decimalMarks has the marks that the file's scales prove to be decimal ones.
type decimalMarks map[byte]bool

// ambiguous matches 1.000 and 1,000, but not 0.001.
var ambiguous = regexp.MustCompile(`^-?[1-9]\d{0,2}[.,]\d{3}$`)

func marksOf(rows []csvRow) decimalMarks {
	marks := decimalMarks{}
	for _, r := range rows {
		text := r.cells["scale"]
		i := strings.IndexAny(text, ".,")
		oneMark := i >= 0 && i == strings.LastIndexAny(text, ".,")
		if oneMark && !ambiguous.MatchString(text) {
			marks[text[i]] = true
		}
	}
	return marks
}

// number reads a cell with either decimal mark. It takes 1.000 only if the file shows which it uses.
func (marks decimalMarks) number(column, text string) (reading.Decimal, error) {
	if ambiguous.MatchString(text) {
		mark := text[strings.IndexAny(text, ".,")]
		thousands := strings.Replace(text, string(mark), "", 1)
		if len(marks) != 1 {
			const message = "the %s %s could have a decimal mark or a thousands mark"
			return reading.Decimal{}, problem.Invalidf(message, column, text).
				WithHint("write %s, or %s0", thousands, text)
		}
		if !marks[mark] {
			text = thousands
		}
	}
	d, err := reading.ParseDecimal(strings.Replace(text, ",", ".", 1))
	if err != nil {
		return d, problem.Invalidf("the %s %.40q is not a number", column, text).
			WithHint("write a factor such as 0.1 or 1000")
	}
	return d, nil
}
