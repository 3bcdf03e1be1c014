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
var perQuantity = []string{"serial", "start_time", "start_value", "end_time", "end_value", "multiplier", "peak_demand", "peak_unit", "peak_time"}

// pivot turns long rows into wide ones. Rows merge if they agree in every column
// that is not about the quantity. The rows of a split period are summed, and a
// bill keeps its quality and note beside each figure.
type pivot struct {
	// Places in a long row, or -1.
	quantity, unit, value, quality, note int
	keys                                 []int
	bill                                 bool

	columns []string
	rows    [][]Cell
	rowOf   map[string]int
}

func newPivot(long []string) (*pivot, error) {
	at := func(name string) int { return slices.Index(long, name) }
	p := &pivot{quantity: at("quantity"), unit: at("unit"), value: at("consumption"), quality: -1, note: -1, rowOf: map[string]int{}}
	if p.bill = p.value >= 0; p.bill {
		p.quality, p.note = at("quality"), at("note")
	} else {
		p.value = at("value")
	}
	if p.quantity < 0 || p.value < 0 {
		return nil, problem.Invalidf("these rows cannot be laid out wide").
			WithHint("they need a column quantity, and one of value and consumption")
	}
	for i, name := range long {
		if !slices.Contains([]int{p.quantity, p.unit, p.value, p.quality, p.note}, i) && (!p.bill || !slices.Contains(perQuantity, name)) {
			p.keys, p.columns = append(p.keys, i), append(p.columns, name)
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

func (p *pivot) add(long []Cell) error {
	q := p.quantityOf(long)
	at := slices.Index(p.columns[len(p.keys):], wideHeader(q.Name, q.Unit))
	if at < 0 {
		return problem.New(problem.Conflict, "%s first appeared during the export, and has no column", q.Name).WithHint("export again")
	}
	cells := p.rowFor(long)[len(p.keys)+at:]
	seen := cells[0] != Cell{} || p.quality >= 0 && cells[1] != Cell{}
	switch value := long[p.value]; {
	case !seen:
		cells[0] = value
	case !p.bill:
		return problem.Invalidf("two rows have a value of %s for the same cell", q.Name).WithHint("add a column that tells them apart, or use the long layout")
	default:
		cells[0] = sum(cells[0], value)
	}
	if p.quality >= 0 {
		cells = cells[1:]
		cells[0].Text = string(billing.Quality(long[p.quality].Text).Worse(billing.Quality(cells[0].Text)))
	}
	if p.note >= 0 && !strings.Contains(cells[1].Text, long[p.note].Text) {
		cells[1].Text = strings.TrimPrefix(cells[1].Text+"; "+long[p.note].Text, "; ")
	}
	return nil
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
	p.rowOf[string(key)], p.rows = len(p.rows), append(p.rows, row)
	return row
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
	return Table{p.columns, p.rows}, nil
}
