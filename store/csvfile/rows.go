package csvfile

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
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
	// encodingKnown rules out the guess that a line is in Windows-1252.
	encodingKnown bool
	// line is the number of the last line that was read.
	line  int
	cells []string
}

// NewRows reads up to and including the header.
func NewRows(r io.Reader, options RowOptions) (*Rows, error) {
	delimiter, err := parseDelimiter(options.Delimiter)
	if err != nil {
		return nil, err
	}
	text, known, err := decoded(r, options.Encoding)
	if err != nil {
		return nil, err
	}
	rows := &Rows{lines: bufio.NewScanner(text), encodingKnown: known}
	rows.lines.Buffer(make([]byte, bufferSize), MaxRow)
	rows.lines.Split(splitLines)
	if err := rows.findHeader(delimiter, options); err != nil {
		return nil, err
	}
	return rows, nil
}

// findHeader reads past the title. The stated delimiter is 0 if there is none.
func (r *Rows) findHeader(stated byte, options RowOptions) error {
	first := ""
	for r.line <= MaxTitle {
		line, err := r.nextLine()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		first = cmp.Or(first, strings.TrimSpace(line))
		if delimiter, ok := parseSepLine(line); ok {
			stated = cmp.Or(stated, delimiter)
			continue
		}
		if r.tryHeader(line, stated, options.IsHeader) {
			return nil
		}
	}
	if first == "" {
		return problem.Invalidf("the file is empty").WithHint("%s", options.HeaderHint)
	}
	return problem.Invalidf("no header was found in the file, which starts with %.80q", first).
		WithHint("%s", options.HeaderHint)
}

// parseSepLine reads a line such as sep=; by which a file tells Excel its delimiter.
func parseSepLine(line string) (delimiter byte, ok bool) {
	rest, ok := strings.CutPrefix(strings.ToLower(strings.Trim(line, `" `)), "sep=")
	if !ok || rest == "" {
		return 0, false
	}
	return rest[0], true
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
			r.Header = header
			r.Titles = titles
			r.HeaderLine = r.line
			r.Delimiter = delimiter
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
		cells, err = r.record(text)
		if err != nil {
			return nil, line, err
		}
		cells = trimEmpty(cells)
		comment := strings.HasPrefix(text, "#") && (len(cells) == 1 || strings.HasPrefix(text, "# "))
		repeatedHeader := slices.EqualFunc(cells, r.Titles, strings.EqualFold)
		if len(cells) == 0 || comment || repeatedHeader {
			continue
		}
		if len(cells) > len(r.Header) {
			return nil, line, r.tooManyCells(line, len(cells))
		}
		for len(cells) < len(r.Header) {
			cells = append(cells, "")
		}
		return cells, line, nil
	}
}

func (r *Rows) tooManyCells(line, count int) error {
	return problem.Invalidf("line %d has %d cells, but the header has %d", line, count, len(r.Header)).
		WithHint("put quotes around a cell that holds %q, or name the column", r.Delimiter)
}

// record splits a row, which goes on over further lines while a quote is open.
func (r *Rows) record(text string) ([]string, error) {
	const maxLines = 1000
	first := r.line
	for {
		var complete bool
		r.cells, complete = split(r.cells[:0], text, r.Delimiter)
		if complete {
			return r.cells, nil
		}
		more, err := r.nextLine()
		if errors.Is(err, io.EOF) || len(text) > MaxRow || r.line-first > maxLines {
			return nil, problem.Invalidf("line %d opens a quote that is not closed at the end of a cell", first).
				WithHint(`close it, and write a quote within quotes as ""`)
		}
		if err != nil {
			return nil, err
		}
		text += "\n" + more
	}
}

// nextLine returns a line in UTF-8, or io.EOF.
func (r *Rows) nextLine() (string, error) {
	if !r.lines.Scan() {
		return "", r.scanError()
	}
	r.line++
	line := r.lines.Text()
	if !utf8.ValidString(line) {
		converted, plausible := fromWindows1252(line)
		if !plausible || r.encodingKnown {
			return "", problem.Invalidf("line %d is not UTF-8: %.80q", r.line, line).
				WithHint("name the file's encoding with --encoding, such as windows-1251, or save it as UTF-8")
		}
		line = converted
		r.Windows1252 = cmp.Or(r.Windows1252, r.line)
	}
	const padding = "\x00\x1a" // NUL, and the end-of-file mark of DOS
	return strings.TrimRight(strings.TrimPrefix(line, byteOrderMark), padding), nil
}

// scanError says why there is no next line.
func (r *Rows) scanError() error {
	switch err := r.lines.Err(); {
	case err == nil:
		return io.EOF
	case errors.Is(err, bufio.ErrTooLong):
		return problem.New(problem.Limit, "line %d is longer than %d bytes", r.line+1, MaxRow).
			WithHint("check that the file is CSV")
	default:
		return problem.Invalidf("cannot read line %d: %w", r.line+1, err)
	}
}
