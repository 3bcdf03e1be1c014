package bindings

import (
	"maps"
	"math/big"
	"slices"
	"strconv"
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/store/billing"
)

// billEvery returns billing or intervals. They differ only in how they cut a period
// if the query does not say.
func (r *Runtime) billEvery(defaultEvery string) func(call) goja.Value {
	return func(c call) goja.Value {
		var query api.BillQuery
		r.AtMost(c, 1, "billing({ period, meters })")
		r.readQuery(c.Argument(0), &query)
		if query.Every == "" {
			query.Every = defaultEvery
		}
		bill := Ask(r, api.Billing, query)
		rows := make([]any, len(bill.Rows))
		for i, row := range bill.Rows {
			rows[i] = r.billRow(row)
		}
		return r.rowList(rows, layoutOfBill(bill), query.Timezone)
	}
}

func layoutOfBill(bill api.Bill) *layout {
	l := &layout{columns: bill.Columns, tagColumns: map[string]string{}}
	firstTag := len(bill.Columns) - len(bill.Tags)
	for i, tag := range bill.Tags {
		l.tagColumns[tag] = bill.Columns[firstTag+i]
	}
	return l
}

// billRow has the names and the order of the CSV's columns.
func (r *Runtime) billRow(row billing.Row) *goja.Object {
	object := r.ordered(
		"site", row.Site,
		"meter", row.Meter,
		"serial", row.Serial,
		"quantity", row.Quantity,
		"period_start", r.Date(row.PeriodStart),
		"period_end", r.Date(row.PeriodEnd),
	)
	r.set(object, "start_time", r.dateOrNull(row.StartTime))
	r.setNumber(object, "start_value", row.StartValue.String())
	r.set(object, "end_time", r.dateOrNull(row.EndTime))
	r.setNumber(object, "end_value", row.EndValue.String())
	r.setNumber(object, "multiplier", row.Multiplier.String())
	r.setNumber(object, "consumption", row.Consumption.String())
	r.set(object, "unit", row.Unit)
	r.set(object, "quality", string(row.Quality))
	r.set(object, "note", row.Note)
	if row.Peak != nil {
		r.setNumber(object, "peak_demand", row.PeakDemand.String())
		r.set(object, "peak_unit", row.PeakUnit)
		r.set(object, "peak_time", r.dateOrNull(row.PeakTime))
	}
	r.set(object, "tags", r.tagsObject(row.Tags))
	if row.Explain != nil {
		r.set(object, "explain", r.evidenceList(row.Explain))
	}
	return object
}

func (r *Runtime) dateOrNull(t *time.Time) goja.Value {
	if t == nil {
		return goja.Null()
	}
	return r.Date(*t)
}

func (r *Runtime) tagsObject(tags map[string]string) *goja.Object {
	object := r.VM.NewObject()
	for _, name := range slices.Sorted(maps.Keys(tags)) {
		r.setOwn(object, name, r.VM.ToValue(tags[name])) // a tag may have any name, even __proto__
	}
	return object
}

func (r *Runtime) evidenceList(evidence []billing.Evidence) *goja.Object {
	var list []any
	for _, e := range evidence {
		object := r.ordered(
			"role", string(e.Role),
			"meter", e.Meter,
			"serial", e.Serial,
			"time", r.Date(e.Time),
			"reason", e.Reason,
		)
		r.setNumber(object, "value", e.Value.String())
		list = append(list, object)
	}
	return r.VM.NewArray(list...)
}

// amount multiplies in decimals and rounds half away from zero, as an invoice does.
func (r *Runtime) amount(c call) goja.Value {
	r.AtMost(c, 3, "amount(consumption, price, decimals)")
	if goja.IsNull(c.Argument(0)) {
		return goja.Null() // the cost of a missing consumption is unknown, not 0
	}
	var consumption, price float64
	decimals := uint8(2)
	r.Required("the consumption", c.Argument(0), &consumption)
	r.Required("the price", c.Argument(1), &price)
	r.Optional("decimals", c.Argument(2), &decimals)
	product := new(big.Rat).Mul(asWritten(consumption), asWritten(price))
	rounded, _ := strconv.ParseFloat(product.FloatString(int(decimals)), 64)
	return r.VM.ToValue(withoutMinusZero(rounded))
}

// asWritten returns the decimal that a finite number prints as: 0.1, and not the
// binary fraction next to it.
func asWritten(f float64) *big.Rat {
	exact, _ := new(big.Rat).SetString(decimalText(f))
	return exact
}
