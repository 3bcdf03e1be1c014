package csvfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// perQuantity are the columns of a bill that differ from one quantity to the
// next and have no place in the wide layout.
var perQuantity = []string{
	"serial", "start_time", "start_value", "end_time", "end_value", "multiplier",
	"peak_demand", "peak_unit", "peak_time",
}

// pivot turns long rows into wide ones. Rows merge if they agree in every column
// that is not about the quantity. The rows of a split period are summed, and a
// bill keeps its quality and note beside each figure.
type pivot struct {
	// Places in a long row, or -1.
	quantity, unit, value, quality, note int
	// keys are the places of the columns that are kept. They come first in a wide row.
	keys []int
	bill bool

	columns []string
	rows    [][]Cell
	// rowOf has the index of each row, by the text of its keys.
	rowOf map[string]int
}

func newPivot(long []string) (*pivot, error) {
	p := &pivot{
		quantity: slices.Index(long, "quantity"),
		unit:     slices.Index(long, "unit"),
		value:    slices.Index(long, "value"),
		quality:  -1,
		note:     -1,
		bill:     slices.Contains(long, "consumption"),
		rowOf:    map[string]int{},
	}
	if p.bill {
		p.value = slices.Index(long, "consumption")
		p.quality = slices.Index(long, "quality")
		p.note = slices.Index(long, "note")
	}
	if p.quantity < 0 || p.value < 0 {
		return nil, problem.Invalidf("these rows cannot be laid out wide").
			WithHint("they need a column quantity, and one of value and consumption")
	}
	for i, name := range long {
		spreadOut := slices.Contains([]int{p.quantity, p.unit, p.value, p.quality, p.note}, i)
		dropped := p.bill && slices.Contains(perQuantity, name)
		if !spreadOut && !dropped {
			p.keys = append(p.keys, i)
			p.columns = append(p.columns, name)
		}
	}
	return p, nil
}

// addColumns gives each quantity its columns, in the order of their names.
func (p *pivot) addColumns(quantities []*reading.Quantity) {
	for _, header := range wideHeaders(quantities) {
		name, _, _ := strings.Cut(header, " (")
		if slices.Contains(p.columns, name+"_quality") { // the same name in another unit
			name = header
		}
		p.columns = append(p.columns, header)
		if p.quality >= 0 {
			p.columns = append(p.columns, name+"_quality")
		}
		if p.note >= 0 {
			p.columns = append(p.columns, name+"_note")
		}
	}
}

func (p *pivot) quantityOf(row []Cell) *reading.Quantity {
	q := &reading.Quantity{Name: row[p.quantity].Text}
	if p.unit >= 0 {
		q.Unit = row[p.unit].Text
	}
	return q
}

// add merges a long row into its wide one.
func (p *pivot) add(long []Cell) error {
	q := p.quantityOf(long)
	at := slices.Index(p.columns[len(p.keys):], wideHeader(q.Name, q.Unit))
	if at < 0 {
		return noColumnFor(q)
	}
	// The quantity's cells are its value, and then its quality and its note where rows have those.
	cells := p.rowFor(long)[len(p.keys)+at:]
	hasValue := cells[0] != Cell{}
	hasQuality := p.quality >= 0 && cells[1] != Cell{}
	switch {
	case !hasValue && !hasQuality:
		cells[0] = long[p.value]
	case p.bill:
		cells[0] = sum(cells[0], long[p.value])
	default:
		return problem.Invalidf("two rows have a value of %s for the same cell", q.Name).
			WithHint("add a column that tells them apart, or use the long layout")
	}
	rest := cells[1:]
	if p.quality >= 0 {
		rest[0].Text = worseQuality(long[p.quality].Text, rest[0].Text)
		rest = rest[1:]
	}
	if p.note >= 0 {
		rest[0].Text = addNote(rest[0].Text, long[p.note].Text)
	}
	return nil
}

func noColumnFor(q *reading.Quantity) error {
	return problem.New(problem.Conflict, "%s first appeared during the export, and has no column", q.Name).
		WithHint("export again")
}

func worseQuality(a, b string) string { return string(billing.Quality(a).Worse(billing.Quality(b))) }

func addNote(notes, note string) string {
	if strings.Contains(notes, note) {
		return notes
	}
	return strings.TrimPrefix(notes+"; "+note, "; ")
}

// sum is empty unless both cells hold numbers.
func sum(a, b Cell) Cell {
	x, errA := udecimal.Parse(a.Number)
	y, errB := udecimal.Parse(b.Number)
	if errA != nil || errB != nil {
		return Cell{}
	}
	return Cell{Number: x.Add(y).String()}
}

// rowFor returns the wide row that has a long row's keys, and adds it if it is new.
func (p *pivot) rowFor(long []Cell) []Cell {
	var key []byte
	for _, i := range p.keys {
		key = fmt.Appendf(key, "%q%s,%d,", long[i].Text, long[i].Number, long[i].Time.UnixMilli())
	}
	if at, ok := p.rowOf[string(key)]; ok {
		return p.rows[at]
	}
	row := make([]Cell, len(p.columns))
	for j, i := range p.keys {
		row[j] = long[i]
	}
	p.rowOf[string(key)] = len(p.rows)
	p.rows = append(p.rows, row)
	return row
}

// takeRows returns the wide rows so far, and starts anew.
func (p *pivot) takeRows() [][]Cell {
	rows := p.rows
	p.rows = nil
	clear(p.rowOf)
	return rows
}

func (t Table) widened() (Table, error) {
	p, err := newPivot(t.Columns)
	if err != nil {
		return t, err
	}
	quantities := make([]*reading.Quantity, len(t.Rows))
	for i, row := range t.Rows {
		quantities[i] = p.quantityOf(row)
	}
	p.addColumns(quantities)
	for _, row := range t.Rows {
		if err := p.add(row); err != nil {
			return t, err
		}
	}
	return Table{p.columns, p.takeRows()}, nil
}

// wideHeader names a quantity's column in a wide table.
func wideHeader(quantity, unit string) string {
	if unit == "" {
		return quantity
	}
	return quantity + " (" + unit + ")"
}

func wideHeaders(quantities []*reading.Quantity) []string {
	var headers []string
	for _, q := range quantities {
		headers = append(headers, wideHeader(q.Name, q.Unit))
	}
	slices.Sort(headers)
	return slices.Compact(headers)
}
