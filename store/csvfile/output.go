package csvfile

import (
	"io"

	"meterhost/store/problem"
)

// output collects lines and hands them on in large writes.
type output struct {
	style
	w   io.Writer
	buf []byte
	// picks has, for each column to write, its place among those available.
	picks []int
}

// bufferSize is how much is read or written at a time.
const bufferSize = 64 << 10

const byteOrderMark = "\ufeff"

// newOutput starts a file with the header of the columns that the style chooses.
func newOutput(w io.Writer, s style, available []string) (*output, error) {
	picks, headers, err := s.choose(available)
	if err != nil {
		return nil, err
	}
	o := &output{style: s, w: w, picks: picks}
	if s.bom {
		o.buf = append(o.buf, byteOrderMark...)
	}
	if len(headers) == 0 {
		return o, nil
	}
	for _, header := range headers {
		o.buf = appendText(o.buf, header)
		o.buf = append(o.buf, s.delimiter)
	}
	return o, o.endLine()
}

// endLine replaces the delimiter after the last cell.
func (o *output) endLine() error {
	o.buf = append(o.buf[:len(o.buf)-1], o.newline...)
	if len(o.buf) < bufferSize {
		return nil
	}
	return o.flush()
}

func (o *output) flush() error {
	_, err := o.w.Write(o.buf)
	o.buf = o.buf[:0]
	if err != nil {
		return problem.New(problem.Storage, "cannot write the CSV: %w", err)
	}
	return nil
}

// writeCells writes the chosen columns of a row whose numbers are in plain notation.
func (o *output) writeCells(row []Cell) error {
	for _, i := range o.picks {
		switch c := row[i]; {
		case c.Number != "":
			from := len(o.buf)
			o.buf = append(o.buf, c.Number...)
			o.buf = o.finishNumber(o.buf, from)
		case !c.Time.IsZero():
			o.buf = o.appendTime(o.buf, c.Time)
		case c.Text != "":
			o.buf = appendText(o.buf, c.Text)
		case len(o.picks) == 1:
			o.buf = append(o.buf, `""`...) // readers skip an empty line
		}
		o.buf = append(o.buf, o.delimiter)
	}
	return o.endLine()
}
