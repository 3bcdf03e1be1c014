package bindings

import (
	"cmp"
	"slices"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
)

// export reads the path and options around an export's second argument, and
// returns the file's path.
func export[T any](r *Runtime, op api.Op[api.Export[T], csvfile.Written], c call, of T) goja.Value {
	var options struct {
		csvfile.Format
		Overwrite bool `json:"overwrite"`
	}
	in := api.Export[T]{Of: of}
	r.AtMost(c, 3, "the path, the rows or query, and the options")
	if r.Required("the path", c.Argument(0), &in.Path); in.Path == "" {
		r.Check(problem.Invalidf("the path is empty"))
	}
	r.Optional("the options", c.Argument(2), &options)
	in.Format, in.Overwrite = options.Format, options.Overwrite
	return r.VM.ToValue(Ask(r, op, in).Path)
}

func (r *Runtime) exportReadings(c call) goja.Value {
	var q api.Query
	r.query(c.Argument(1), &q)
	return export(r, api.ExportReadings, c, q)
}

func (r *Runtime) exportBilling(c call) goja.Value {
	var q billing.Query
	r.query(c.Argument(1), &q)
	return export(r, api.ExportBilling, c, q)
}

func (r *Runtime) exportCSV(c call) goja.Value {
	return export(r, api.ExportTable, c, r.table(c.Argument(1)))
}

// tabulator lays objects out as rows, with columns in the order that they appear.
type tabulator struct {
	*Runtime
	layout
	csvfile.Table
	index map[string]int
}

func (r *Runtime) table(rows goja.Value) csvfile.Table {
	if IsReading(rows) {
		rows = r.VM.NewArray(rows)
	}
	if !js.IsArray(rows) {
		r.Check(problem.Invalidf("the rows must be a list of objects, not %s", r.inspect(rows, 0)).WithHint("write exportCSV(path, rows, options)"))
	}
	t := &tabulator{Runtime: r, layout: layout{zone: r.zone}, index: map[string]int{}}
	if kept := rows.(*goja.Object).GetSymbol(layoutKey); kept != nil {
		t.layout = *kept.Export().(*layout)
	}
	// The rows' own keys come first, since the script may have added or dropped some.
	r.VM.ForOf(rows, func(row goja.Value) bool {
		t.add(row)
		return true
	})
	if len(t.Rows) == 0 {
		t.Columns = t.columns
	}
	t.sortTags()
	return t.Table
}

func (t *tabulator) set(column string, cell csvfile.Cell) {
	i, known := t.index[column]
	if !known {
		i, t.Columns = len(t.Columns), append(t.Columns, column)
		t.index[column] = i
	}
	row := &t.Rows[len(t.Rows)-1]
	*row = append(*row, make([]csvfile.Cell, max(0, i+1-len(*row)))...)
	(*row)[i] = cell
}

func (t *tabulator) add(value goja.Value) {
	row, ok := value.(*goja.Object)
	if !ok || row.ClassName() != "Object" {
		t.Check(problem.Invalidf("row %d must be an object such as { meter, consumption }, not %s", len(t.Rows)+1, t.inspect(value, 0)))
	}
	if IsReading(row) {
		t.addReading(row)
		return
	}
	t.Rows = append(t.Rows, nil)
	keys := row.Keys()
	for _, key := range keys {
		value := row.Get(key)
		inner, nested := value.(*goja.Object)
		switch {
		case key == "explain" && js.IsArray(value):
		case key == "tags" && nested && inner.ClassName() == "Object":
			t.addTags(inner, keys)
		default:
			t.set(key, t.cell(row, key))
		}
	}
}

func (t *tabulator) addTags(tags *goja.Object, taken []string) {
	if t.tags == nil {
		t.tags = map[string]string{}
	}
	for _, tag := range tags.Keys() {
		column := cmp.Or(t.tags[tag], tag)
		for slices.Contains(taken, column) {
			column = "tag_" + column
		}
		t.tags[tag] = column
		t.set(column, t.cell(tags, tag))
	}
}

// sortTags puts the tags' columns last, by name, as an export of bills has them.
func (t *tabulator) sortTags() {
	rank := map[string]string{}
	for tag, column := range t.tags {
		rank[column] = "tag " + tag
	}
	order := slices.SortedStableFunc(slices.Values(t.Columns), func(a, b string) int { return cmp.Compare(rank[a], rank[b]) })
	if slices.Equal(order, t.Columns) {
		return
	}
	for n, row := range t.Rows {
		t.Rows[n] = make([]csvfile.Cell, len(order))
		for i, column := range order {
			if from := t.index[column]; from < len(row) {
				t.Rows[n][i] = row[from]
			}
		}
	}
	t.Columns = order
}

// addReading adds a row for each value, as an export of readings has them.
func (t *tabulator) addReading(r *goja.Object) {
	t.columns = readingColumns
	values := r.Get("values").(*goja.Object)
	units, ok := r.Get("units").(*goja.Object)
	if !ok {
		units = t.VM.NewObject()
	}
	for _, name := range values.Keys() {
		t.Rows = append(t.Rows, nil)
		for i, cell := range []csvfile.Cell{t.cell(r, "time"), t.cell(r, "site"), t.cell(r, "meter"), {Text: name}, t.cell(values, name), t.cell(units, name), t.cell(r, "serial")} {
			t.set(readingColumns[i], cell)
		}
	}
}

func (t *tabulator) cell(row *goja.Object, key string) csvfile.Cell {
	value := row.Get(key)
	if !js.Given(value) {
		return csvfile.Cell{}
	}
	if text, ok := t.number(row, key, value); ok {
		return csvfile.Cell{Number: text}
	}
	object, ok := value.(*goja.Object)
	switch {
	case !ok:
		return csvfile.Cell{Text: value.String()}
	case object.Prototype() == t.meterPrototype:
		return csvfile.Cell{Text: object.Get("name").String()}
	case object.ClassName() == "Date":
		if at, valid := object.Export().(time.Time); valid {
			return csvfile.Cell{Time: at.In(t.layout.zone)}
		}
	}
	t.Check(problem.Invalidf("%s in row %d must be text, a number or a date, not %s", key, len(t.Rows), t.inspect(value, 0)))
	return csvfile.Cell{}
}
