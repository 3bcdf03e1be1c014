package csvfile

import (
	"io"
	"slices"
	"time"

	"meterhost/store/billing"
)

var (
	billColumns = []string{
		"site", "meter", "serial", "quantity", "period_start", "period_end", "start_time", "start_value",
		"end_time", "end_value", "multiplier", "consumption", "unit", "quality", "note",
	}
	peakColumns = []string{"peak_demand", "peak_unit", "peak_time"}
)

// BillColumns returns the columns of a bill in the long layout. The last are the
// tags, in their order. A tag that is named like a column becomes tag_NAME.
func BillColumns(layout billing.Layout) []string {
	columns := slices.Clone(billColumns)
	if layout.Peak {
		columns = append(columns, peakColumns...)
	}
	for _, tag := range layout.Tags {
		taken := func(name string) bool {
			byOtherTag := name != tag && slices.Contains(layout.Tags, name)
			return byOtherTag || slices.Contains(columns, name) || slices.Contains(peakColumns, name)
		}
		name := tag
		for taken(name) {
			name = "tag_" + name
		}
		columns = append(columns, name)
	}
	return columns
}

// BillWriter streams the rows of a bill or of intervals as CSV.
type BillWriter struct {
	out    *output
	layout billing.Layout
	cells  []Cell
	// In the wide layout, pivot holds the rows of one meter.
	pivot       *pivot
	site, meter string
}

// NewBillWriter starts a file for the rows that billing.Describe told of.
func NewBillWriter(w io.Writer, f Format, layout billing.Layout) (*BillWriter, error) {
	s, err := f.style()
	if err != nil {
		return nil, err
	}
	bw := &BillWriter{layout: layout}
	columns := BillColumns(layout)
	if s.wide {
		bw.pivot, err = newPivot(columns)
		if err != nil {
			return nil, err
		}
		bw.pivot.addColumns(layout.Quantities)
		columns = bw.pivot.columns
	}
	bw.out, err = newOutput(w, s, columns)
	return bw, err
}

// Write adds a row. Rows must come in the order of billing.Run.
func (w *BillWriter) Write(r billing.Row) error {
	w.setCells(r)
	if w.pivot == nil {
		return w.out.writeCells(w.cells)
	}
	if r.Site != w.site || r.Meter != w.meter {
		w.site, w.meter = r.Site, r.Meter
		if err := w.writeWideRows(); err != nil {
			return err
		}
	}
	return w.pivot.add(w.cells)
}

// setCells lays a row out in the order of BillColumns.
func (w *BillWriter) setCells(r billing.Row) {
	w.cells = append(w.cells[:0],
		Cell{Text: r.Site}, Cell{Text: r.Meter}, Cell{Text: r.Serial}, Cell{Text: r.Quantity},
		Cell{Time: r.PeriodStart}, Cell{Time: r.PeriodEnd},
		timeCell(r.StartTime), numberCell(r.StartValue), timeCell(r.EndTime), numberCell(r.EndValue),
		numberCell(r.Multiplier), numberCell(r.Consumption),
		Cell{Text: r.Unit}, Cell{Text: string(r.Quality)}, Cell{Text: r.Note})
	if w.layout.Peak {
		var peak billing.Peak
		if r.Peak != nil {
			peak = *r.Peak
		}
		w.cells = append(w.cells, numberCell(peak.PeakDemand), Cell{Text: peak.PeakUnit}, timeCell(peak.PeakTime))
	}
	for _, tag := range w.layout.Tags {
		w.cells = append(w.cells, Cell{Text: r.Tags[tag]})
	}
}

func (w *BillWriter) writeWideRows() error {
	for _, row := range w.pivot.takeRows() {
		if err := w.out.writeCells(row); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is left. Call it once, after the last row.
func (w *BillWriter) Flush() error {
	if w.pivot != nil {
		if err := w.writeWideRows(); err != nil {
			return err
		}
	}
	return w.out.flush()
}

func numberCell(n billing.Number) Cell { return Cell{Number: n.String()} }

func timeCell(t *time.Time) Cell {
	if t == nil {
		return Cell{}
	}
	return Cell{Time: *t}
}
