package csvfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"meterhost/store/problem"
)

// Limits on what is read.
const (
	// MaxRow is the longest row, in bytes.
	MaxRow = 1 << 20
	// MaxTitle is the most lines that may come before the header.
	MaxTitle = 100
)

// RowOptions says how to read a table.
type RowOptions struct {
	// Encoding and Delimiter are detected if empty.
	Encoding  string
	Delimiter string
	// IsHeader recognises the header. It gets cells as in Rows.Header.
	IsHeader func(cells []string) bool
	// HeaderHint is the cure to give if no line is the header.
	HeaderHint string
}

// Rows reads CSV as people and spreadsheets save it: in UTF-8, UTF-16 or
// Windows-1252, with any usual delimiter and line ending, a sep= line or a title
// above the header, and empty rows, # comments or repeated headers below it.
type Rows struct {
	// Titles has the header's cells as written, and Header has them in small
	// letters. Cells at the end that are empty are dropped.
	Header, Titles []string
	HeaderLine     int
	Delimiter      byte
	// Windows1252 is the first line so far that was taken to be in that encoding, or 0.
	Windows1252 int

	lines *bufio.Scanner
	sure  bool
	line  int
	cells []string
}

// NewRows reads up to and including the header.
func NewRows(r io.Reader, options RowOptions) (*Rows, error) {
	stated, err := parseDelimiter(options.Delimiter)
	if err != nil {
		return nil, err
	}
	text, sure, err := decoded(r, options.Encoding)
	if err != nil {
		return nil, err
	}
	rows := &Rows{lines: bufio.NewScanner(text), sure: sure}
	rows.lines.Buffer(make([]byte, flushSize), MaxRow)
	rows.lines.Split(splitLines)
	first := ""
	for rows.line <= MaxTitle {
		line, err := rows.nextLine()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		first = cmp.Or(first, strings.TrimSpace(line))
		if sep, ok := strings.CutPrefix(strings.ToLower(strings.Trim(line, `" `)), "sep="); ok && sep != "" {
			stated = cmp.Or(stated, sep[0])
		} else if rows.tryHeader(line, stated, options.IsHeader) {
			return rows, nil
		}
	}
	if first == "" {
		return nil, problem.Invalidf("the file is empty").WithHint("%s", options.HeaderHint)
	}
	return nil, problem.Invalidf("no header was found in the file, which starts with %.80q", first).WithHint("%s", options.HeaderHint)
}

// tryHeader takes the delimiter that makes a header with the most cells.
func (r *Rows) tryHeader(line string, stated byte, isHeader func([]string) bool) bool {
	candidates := []byte{',', ';', '\t', '|'}
	if stated != 0 {
		candidates = []byte{stated}
	}
	for _, delimiter := range candidates {
		titles, complete := split(nil, strings.TrimPrefix(line, "#"), delimiter)
		titles = trimEmpty(titles)
		header := make([]string, len(titles))
		for i, title := range titles {
			header[i] = strings.ToLower(title)
		}
		if complete && len(header) > len(r.Header) && isHeader(header) {
			r.Header, r.Titles, r.HeaderLine, r.Delimiter = header, titles, r.line, delimiter
		}
	}
	return r.Header != nil
}

// Next returns the next row and the line that it starts on, or io.EOF. The row
// has a cell for each of the header's, and is valid until the next call. Cells
// are trimmed, and freed of the guard that the writers put on formula-like text.
func (r *Rows) Next() (cells []string, line int, err error) {
	for {
		text, err := r.nextLine()
		if err != nil {
			return nil, r.line, err
		}
		line = r.line
		if cells, err = r.record(text); err != nil {
			return nil, line, err
		}
		cells = trimEmpty(cells)
		comment := strings.HasPrefix(text, "#") && (len(cells) == 1 || strings.HasPrefix(text, "# "))
		switch {
		case len(cells) == 0, comment, slices.EqualFunc(cells, r.Titles, strings.EqualFold):
			continue
		case len(cells) > len(r.Header):
			return nil, line, problem.Invalidf("line %d has %d cells, but the header has %d", line, len(cells), len(r.Header)).
				WithHint("put quotes around a cell that holds %q, or name the column", r.Delimiter)
		}
		for len(cells) < len(r.Header) {
			cells = append(cells, "")
		}
		return cells, line, nil
	}
}

// record splits a row, which goes on over further lines while a quote is open.
func (r *Rows) record(text string) ([]string, error) {
	const maxLines = 1000
	for first := r.line; ; {
		var complete bool
		if r.cells, complete = split(r.cells[:0], text, r.Delimiter); complete {
			return r.cells, nil
		}
		more, err := r.nextLine()
		if errors.Is(err, io.EOF) || len(text) > MaxRow || r.line-first > maxLines {
			return nil, problem.Invalidf("line %d opens a quote that is not closed at the end of a cell", first).
				WithHint(`close it, and write a quote within quotes as ""`)
		} else if err != nil {
			return nil, err
		}
		text += "\n" + more
	}
}

func (r *Rows) nextLine() (string, error) {
	if !r.lines.Scan() {
		switch err := r.lines.Err(); {
		case errors.Is(err, bufio.ErrTooLong):
			return "", problem.New(problem.Limit, "line %d is longer than %d bytes", r.line+1, MaxRow).WithHint("check that the file is CSV")
		case err != nil:
			return "", problem.Invalidf("cannot read line %d: %w", r.line+1, err)
		}
		return "", io.EOF
	}
	r.line++
	line := r.lines.Text()
	if !utf8.ValidString(line) {
		var ok bool
		if line, ok = fromWindows1252(line); !ok || r.sure {
			return "", problem.Invalidf("line %d is not UTF-8: %.80q", r.line, r.lines.Text()).
				WithHint("name the file's encoding with --encoding, such as windows-1251, or save it as UTF-8")
		}
		r.Windows1252 = cmp.Or(r.Windows1252, r.line)
	}
	return strings.TrimRight(strings.TrimPrefix(line, "\ufeff"), "\x00\x1a"), nil
}

// splitLines ends a line at LF, CR LF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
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
	for more := true; more; {
		var cell string
		if rest := strings.TrimLeft(text, " "); strings.HasPrefix(rest, `"`) {
			end := closingQuote(rest)
			if end < 0 {
				return cells, false
			}
			var after string
			if after, text, more = strings.Cut(rest[end+1:], string(rune(delimiter))); trim(after) != "" {
				return cells, false
			}
			cell = strings.ReplaceAll(rest[1:end], `""`, `"`)
		} else {
			cell, text, more = strings.Cut(text, string(rune(delimiter)))
		}
		cell = trim(cell)
		if len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
			cell = cell[2 : len(cell)-1] // how people keep a spreadsheet from dropping leading zeros
		}
		cells = append(cells, unguard(cell))
	}
	return cells, true
}

func closingQuote(text string) int {
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			if !strings.HasPrefix(text[i:], `""`) {
				return i
			}
			i++
		}
	}
	return -1
}

func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
}

func trimEmpty(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}
