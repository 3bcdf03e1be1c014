package csvfile

import (
	"bytes"
	"strings"
	"unicode"
)

// splitLines ends a line at LF, CR LF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0:
		return 0, nil, nil
	case data[i] == '\r' && i+1 == len(data) && !atEOF: // an LF may still come
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

// split appends the cells of a row. It differs from encoding/csv in allowing
// spaces around quotes and a quote within a bare cell, while a quote that is left
// open still cannot swallow the rows below it.
func split(cells []string, text string, delimiter byte) (_ []string, complete bool) {
	separator := string(rune(delimiter))
	for more := true; more; {
		var cell string
		if rest := strings.TrimLeft(text, " "); strings.HasPrefix(rest, `"`) {
			end := closingQuote(rest)
			if end < 0 {
				return cells, false
			}
			var afterQuote string
			afterQuote, text, more = strings.Cut(rest[end+1:], separator)
			if trim(afterQuote) != "" {
				return cells, false
			}
			cell = strings.ReplaceAll(rest[1:end], `""`, `"`)
		} else {
			cell, text, more = strings.Cut(text, separator)
		}
		cells = append(cells, cleanCell(cell))
	}
	return cells, true
}

// cleanCell takes off spaces, and what protects text from a spreadsheet.
func cleanCell(cell string) string {
	cell = trim(cell)
	if len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
		cell = cell[2 : len(cell)-1] // how people keep a spreadsheet from dropping leading zeros
	}
	return unguard(cell)
}

// closingQuote returns the index of the quote that ends the one at text[0], or -1.
func closingQuote(text string) int {
	for i := 1; i < len(text); i++ {
		switch {
		case strings.HasPrefix(text[i:], `""`):
			i++ // a quote within the cell
		case text[i] == '"':
			return i
		}
	}
	return -1
}

// trim takes off spaces, also those of no width.
func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
}

func trimEmpty(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}
