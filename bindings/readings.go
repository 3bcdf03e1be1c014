package bindings

import (
	"github.com/dop251/goja"

	"meterhost/engine/api"
)

var readingColumns = []string{"time", "site", "meter", "quantity", "value", "unit", "serial"}

// readings returns a row for each stored value.
func (r *Runtime) readings(c call) goja.Value {
	var query api.Query
	r.AtMost(c, 1, "readings({ meters, quantities, period })")
	r.readQuery(c.Argument(0), &query)
	found := Ask(r, api.Readings, query)
	var rows []any
	for _, stored := range found.Readings {
		at := r.Date(stored.Time)
		for i, index := range stored.Quantities {
			quantity := found.Quantities[index]
			row := r.ordered(
				"time", at,
				"site", stored.Site,
				"meter", stored.Meter,
				"quantity", quantity.Name,
			)
			r.setNumber(row, "value", stored.Values[i].String())
			r.set(row, "unit", quantity.Unit)
			r.set(row, "serial", stored.Serial)
			rows = append(rows, row)
		}
	}
	return r.rowList(rows, &layout{columns: readingColumns}, query.Timezone)
}

func (r *Runtime) latest(meter string, _ call) goja.Value {
	stored := Ask(r, api.Latest, meter)
	if stored == nil {
		return goja.Null()
	}
	return r.readingObject(api.Reading{Reading: *stored})
}
