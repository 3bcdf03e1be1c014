package csvfile

import (
	"bytes"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Cell is one value of a table, typed so that a Format can apply to it. At most
// one field is set. The zero value is an empty cell.
type Cell struct {
	Text string `json:"text,omitempty"`
	// Number is exact, with a decimal point, such as -12.5 or 1e-7.
	Number string `json:"number,omitempty"`
	// Time is written with the offset that it has.
	Time time.Time `json:"time,omitzero"`
}

// formulaLike reports whether a spreadsheet would compute text, or would once
// its leading apostrophes were gone. Guarding those too makes the guard reversible.
func formulaLike(text string) bool {
	text = strings.TrimLeft(text, "'")
	if text != "" && (text[0] == '\t' || text[0] == '\r') {
		return true
	}
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, unicode.IsSpace))
	return strings.ContainsRune("=+-@＝＋－＠", first)
}

// unguard undoes what appendText does to formula-like text.
func unguard(text string) string {
	if strings.HasPrefix(text, "'") && formulaLike(text) {
		return text[1:]
	}
	return text
}

// appendText quotes every usual delimiter, so that a spreadsheet that splits at
// another one than ours finds no formula in the middle of a cell.
func appendText(dst []byte, text string) []byte {
	if formulaLike(text) {
		text = "'" + text
	}
	if !strings.ContainsAny(text, "\",;|\t\r\n") && strings.TrimSpace(text) == text {
		return append(dst, text...)
	}
	dst = append(dst, '"')
	dst = append(dst, strings.ReplaceAll(text, `"`, `""`)...)
	return append(dst, '"')
}

// finishNumber localises the number that starts at dst[from].
func (s *style) finishNumber(dst []byte, from int) []byte {
	if s.decimal == '.' {
		return dst
	}
	if i := bytes.IndexByte(dst[from:], '.'); i >= 0 {
		dst[from+i] = s.decimal
	}
	return s.quoteIfSplit(dst, from)
}

func (s *style) appendTime(dst []byte, t time.Time) []byte {
	from := len(dst)
	dst = s.dates.append(dst, t)
	return s.quoteIfSplit(dst, from)
}

// quoteIfSplit puts quotes around the cell that starts at dst[from], if it holds the delimiter.
func (s *style) quoteIfSplit(dst []byte, from int) []byte {
	if bytes.IndexByte(dst[from:], s.delimiter) < 0 {
		return dst
	}
	dst = append(dst, '"', '"')
	copy(dst[from+1:], dst[from:len(dst)-2])
	dst[from] = '"'
	return dst
}
