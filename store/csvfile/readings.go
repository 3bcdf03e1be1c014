package csvfile

import (
	"io"
	"slices"
	"time"

	"meterhost/store/reading"
)

// The columns of readings in the long layout.
const (
	colTime = iota
	colSite
	colMeter
	colQuantity
	colValue
	colUnit
	colSerial
	longColumns
)

var readingColumns = [longColumns]string{"time", "site", "meter", "quantity", "value", "unit", "serial"}

// ReadingWriter streams readings as CSV, and allocates nothing for a row.
type ReadingWriter struct {
	out   *output
	zones map[string]*time.Location

	// cells holds each available column of the current row, encoded. The serial is the last.
	cells [][]byte
	// site, meter, serial and zone are those of the last reading.
	site, meter, serial string
	zone                *time.Location

	quantities map[reading.Quantity]*quantityCells
	// recent saves the look-up while readings have the same quantities.
	recent []*quantityCells
}

// quantityCells is what is the same in each row of a quantity.
type quantityCells struct {
	quantity   *reading.Quantity
	name, unit []byte
	column     int // in the wide layout, or 0 if it has none
}

// NewReadingWriter starts a file of readings. Times are written in the zone of
// their site, or as they come if zones lacks it. The wide layout has a column
// for each of quantities, which may repeat; the long layout needs none.
func NewReadingWriter(
	w io.Writer, f Format, zones map[string]*time.Location, quantities []*reading.Quantity,
) (*ReadingWriter, error) {
	s, err := f.style()
	if err != nil {
		return nil, err
	}
	rw := &ReadingWriter{zones: zones, quantities: map[reading.Quantity]*quantityCells{}}
	available := readingColumns[:]
	if s.wide {
		headers := wideHeaders(quantities)
		available = slices.Concat(readingColumns[:colQuantity], headers, readingColumns[colSerial:])
		for _, q := range quantities {
			column := colQuantity + slices.Index(headers, wideHeader(q.Name, q.Unit))
			rw.quantities[*q] = &quantityCells{column: column}
		}
	}
	rw.cells = make([][]byte, len(available))
	rw.out, err = newOutput(w, s, available)
	return rw, err
}

// Write adds a reading. It keeps nothing of r.Values.
func (w *ReadingWriter) Write(r reading.Reading) error {
	if r.Site != w.site || r.Meter != w.meter || r.Serial != w.serial {
		w.setMeter(r)
	}
	if w.zone != nil {
		r.Time = r.Time.In(w.zone)
	}
	w.cells[colTime] = w.out.appendTime(w.cells[colTime][:0], r.Time)
	if w.out.wide {
		return w.writeWide(r.Values)
	}
	return w.writeLong(r.Values)
}

func (w *ReadingWriter) setMeter(r reading.Reading) {
	w.site = r.Site
	w.meter = r.Meter
	w.serial = r.Serial
	w.zone = w.zones[r.Site]
	w.setText(colSite, r.Site)
	w.setText(colMeter, r.Meter)
	w.setText(len(w.cells)-1, r.Serial)
}

func (w *ReadingWriter) writeLong(values []reading.Value) error {
	for i, v := range values {
		q := w.lookUp(i, v.Quantity)
		w.cells[colQuantity] = q.name
		w.cells[colUnit] = q.unit
		w.setNumber(colValue, v.Number)
		if err := w.writeLine(); err != nil {
			return err
		}
	}
	return nil
}

func (w *ReadingWriter) writeWide(values []reading.Value) error {
	for i := colQuantity; i < len(w.cells)-1; i++ {
		w.cells[i] = w.cells[i][:0]
	}
	for i, v := range values {
		column := w.lookUp(i, v.Quantity).column
		if column == 0 {
			return noColumnFor(v.Quantity)
		}
		w.setNumber(column, v.Number)
	}
	return w.writeLine()
}

func (w *ReadingWriter) setText(column int, text string) {
	w.cells[column] = appendText(w.cells[column][:0], text)
}

func (w *ReadingWriter) setNumber(column int, n reading.Decimal) {
	w.cells[column] = w.out.finishNumber(n.Append(w.cells[column][:0]), 0)
}

// lookUp returns the cells of q, which is that of a reading's i-th value.
func (w *ReadingWriter) lookUp(i int, q *reading.Quantity) *quantityCells {
	if i == len(w.recent) {
		w.recent = append(w.recent, &quantityCells{})
	}
	if w.recent[i].quantity != q {
		cells := w.quantities[*q]
		if cells == nil {
			cells = &quantityCells{name: appendText(nil, q.Name), unit: appendText(nil, q.Unit)}
			w.quantities[*q] = cells
		}
		cells.quantity = q
		w.recent[i] = cells
	}
	return w.recent[i]
}

func (w *ReadingWriter) writeLine() error {
	buf := w.out.buf
	for _, i := range w.out.picks {
		buf = append(buf, w.cells[i]...)
		buf = append(buf, w.out.delimiter)
	}
	w.out.buf = buf
	return w.out.endLine()
}

// Flush writes what is left. Call it once, after the last reading.
func (w *ReadingWriter) Flush() error { return w.out.flush() }
