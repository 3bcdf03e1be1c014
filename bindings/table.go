package bindings

import (
	"cmp"
	"slices"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/store/csvfile"
	"meterhost/store/problem"
)

// layoutKey is where the rows of a query keep their layout.
var layoutKey = goja.NewSymbol("layout")

// layout is what exportCSV needs to know about rows, and cannot see in them.
type layout struct {
	// columns is the header if there are no rows.
	columns []string
	// tagColumns has the column of each tag.
	tagColumns map[string]string
	zone       *time.Location
}

// tableBuilder lays objects out as rows, with columns in the order that they appear.
type tableBuilder struct {
	r      *Runtime
	layout layout
	table  csvfile.Table
	// position has the index of each of the table's columns.
	position map[string]int
}

// table reads the rows of exportCSV.
func (r *Runtime) table(rows goja.Value) csvfile.Table {
	if IsReading(rows) {
		rows = r.VM.NewArray(rows)
	}
	if !js.IsArray(rows) {
		r.Throw(problem.Invalidf("the rows must be a list of objects, not %s", r.inspect(rows, 0)).
			WithHint("write exportCSV(path, rows, options)"))
	}
	b := &tableBuilder{r: r, layout: layout{zone: r.zone}, position: map[string]int{}}
	if kept := rows.(*goja.Object).GetSymbol(layoutKey); kept != nil {
		b.layout = *kept.Export().(*layout)
	}
	// The rows' own keys make the columns, since the script may have added or dropped some.
	r.VM.ForOf(rows, func(row goja.Value) bool {
		b.add(row)
		return true
	})
	if len(b.table.Rows) == 0 {
		b.table.Columns = b.layout.columns
	}
	b.moveTagsLast()
	return b.table
}

func (b *tableBuilder) add(value goja.Value) {
	row, ok := js.PlainObject(value)
	if !ok {
		b.r.Throw(problem.Invalidf("row %d must be an object such as { meter, consumption }, not %s",
			len(b.table.Rows)+1, b.r.inspect(value, 0)))
	}
	if IsReading(row) {
		b.addReading(row)
		return
	}
	b.startRow()
	keys := row.Keys()
	for _, key := range keys {
		value := row.Get(key)
		if key == "explain" && js.IsArray(value) {
			continue // a bill's evidence fits in no cell
		}
		if tags, isObject := js.PlainObject(value); isObject && key == "tags" {
			b.addTags(tags, keys)
			continue
		}
		b.set(key, b.cell(row, key))
	}
}

// addReading adds a row for each value, as an export of readings has them.
func (b *tableBuilder) addReading(object *goja.Object) {
	b.layout.columns = readingColumns
	values := object.Get("values").(*goja.Object)
	units, ok := object.Get("units").(*goja.Object)
	if !ok {
		units = b.r.VM.NewObject()
	}
	for _, quantity := range values.Keys() {
		b.startRow()
		b.set("time", b.cell(object, "time"))
		b.set("site", b.cell(object, "site"))
		b.set("meter", b.cell(object, "meter"))
		b.set("quantity", csvfile.Cell{Text: quantity})
		b.set("value", b.cell(values, quantity))
		b.set("unit", b.cell(units, quantity))
		b.set("serial", b.cell(object, "serial"))
	}
}

// addTags gives each tag a column, whose name is none of those taken.
func (b *tableBuilder) addTags(tags *goja.Object, taken []string) {
	if b.layout.tagColumns == nil {
		b.layout.tagColumns = map[string]string{}
	}
	for _, tag := range tags.Keys() {
		column := cmp.Or(b.layout.tagColumns[tag], tag)
		for slices.Contains(taken, column) {
			column = "tag_" + column
		}
		b.layout.tagColumns[tag] = column
		b.set(column, b.cell(tags, tag))
	}
}

func (b *tableBuilder) startRow() { b.table.Rows = append(b.table.Rows, nil) }

// set puts a cell into the last row. It adds the column if that is new.
func (b *tableBuilder) set(column string, cell csvfile.Cell) {
	i, known := b.position[column]
	if !known {
		i = len(b.table.Columns)
		b.position[column] = i
		b.table.Columns = append(b.table.Columns, column)
	}
	row := &b.table.Rows[len(b.table.Rows)-1]
	for len(*row) <= i {
		*row = append(*row, csvfile.Cell{})
	}
	(*row)[i] = cell
}

func (b *tableBuilder) cell(row *goja.Object, key string) csvfile.Cell {
	value := row.Get(key)
	if !js.Given(value) {
		return csvfile.Cell{}
	}
	if text, ok := b.r.numberText(row, key, value); ok {
		return csvfile.Cell{Number: text}
	}
	object, isObject := value.(*goja.Object)
	switch {
	case !isObject:
		return csvfile.Cell{Text: value.String()}
	case b.r.IsMeter(object):
		return csvfile.Cell{Text: object.Get("name").String()}
	case object.ClassName() == "Date":
		if at, valid := object.Export().(time.Time); valid {
			return csvfile.Cell{Time: at.In(b.layout.zone)}
		}
	}
	b.r.Throw(problem.Invalidf("%s in row %d must be text, a number or a date, not %s",
		key, len(b.table.Rows), b.r.inspect(value, 0)))
	return csvfile.Cell{}
}

// moveTagsLast puts the tags' columns last, by the tags' names, as an export of bills has them.
func (b *tableBuilder) moveTagsLast() {
	sortKey := map[string]string{} // empty for the other columns, which so come first
	for tag, column := range b.layout.tagColumns {
		sortKey[column] = "tag " + tag
	}
	columns := slices.Clone(b.table.Columns)
	slices.SortStableFunc(columns, func(x, y string) int { return cmp.Compare(sortKey[x], sortKey[y]) })
	if slices.Equal(columns, b.table.Columns) {
		return
	}
	for n, row := range b.table.Rows {
		reordered := make([]csvfile.Cell, len(columns))
		for i, column := range columns {
			if from := b.position[column]; from < len(row) {
				reordered[i] = row[from]
			}
		}
		b.table.Rows[n] = reordered
	}
	b.table.Columns = columns
}
