package csvfile

import (
	"strings"

	"meterhost/store/reading"
)

// The conventions for numbers, as indexes of meanings.
const (
	decimalPoint = iota
	decimalComma
)

// numberMarks has the decimal mark and the thousands mark of each convention.
var numberMarks = [...]struct{ decimal, thousands string }{
	decimalPoint: {".", ","},
	decimalComma: {",", "."},
}

// plainMarks makes the minus sign a hyphen, and the rarer thousands marks spaces.
var plainMarks = strings.NewReplacer("−", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "’", " ", "'", " ")

// readNumber returns what text means with a decimal point and with a decimal comma.
func readNumber(text string) (m meanings[reading.Decimal]) {
	text = plainMarks.Replace(strings.TrimPrefix(text, "'"))
	for way, marks := range numberMarks {
		whole, fraction, hasFraction := strings.Cut(text, marks.decimal)
		whole, ok := ungroup(whole, marks.thousands)
		if !ok || strings.Contains(fraction, marks.thousands) {
			continue
		}
		if hasFraction {
			whole += "." + fraction
		}
		if n, err := reading.ParseDecimal(whole); err == nil {
			m.add(way, n)
		}
	}
	return m
}

// ungroup removes thousands marks, which are spaces or mark, if they stand where
// such marks do: 1,234,567, or 12,34,567 as in India.
func ungroup(whole, mark string) (string, bool) {
	if strings.Contains(whole, " ") {
		mark = " "
	}
	if !strings.Contains(whole, mark) {
		return whole, !strings.Contains(whole, ".")
	}
	groups := strings.Split(whole, mark)
	joined := strings.Join(groups, "")
	return joined, areThousands(groups, mark) && allDigits(strings.TrimLeft(joined, "+-"))
}

// areThousands judges the lengths of two or more groups of digits.
func areThousands(groups []string, mark string) bool {
	first := strings.TrimLeft(groups[0], "+-")
	if first == "" || len(first) > 3 || first[0] == '0' {
		return false
	}
	for _, group := range groups[1 : len(groups)-1] {
		indian := len(group) == 2 && mark == ","
		if len(group) != 3 && !indian {
			return false
		}
	}
	return len(groups[len(groups)-1]) == 3
}

func allDigits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// cutUnit splits "123.4 kWh" in two.
func cutUnit(text string) (number, unit string) {
	if number, ok := strings.CutSuffix(text, "m3"); ok { // its 3 is no part of the number
		return trim(number), "m3"
	}
	end := strings.LastIndexAny(text, "0123456789.,-)") + 1
	if end == 0 {
		return text, ""
	}
	return text[:end], trim(text[end:])
}

// absent reports whether a cell says that there is no value.
func absent(text string) bool {
	switch strings.ToLower(text) {
	case "", "-", "–", "—", "--", "n/a", "na", "#n/a", "nan", "null":
		return true
	}
	return false
}
