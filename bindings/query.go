package bindings

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/engine/strict"
	"meterhost/store/billing"
	"meterhost/store/period"
	"meterhost/store/problem"
)

func (r *Runtime) period(c call) goja.Value {
	var spec, at string
	var options struct {
		StartDay int `json:"startDay"`
	}
	r.AtMost(c, 3, "period(spec, at, { startDay })")
	r.Required("the period", c.Argument(0), &spec)
	if second, ok := c.Argument(1).(*goja.Object); ok && second.ClassName() == "Object" && len(c.Arguments) == 2 {
		r.Optional("the options", second, &options)
	} else {
		r.Optional("at", c.Argument(1), &at)
		r.Optional("the options", c.Argument(2), &options)
	}
	from := r.now()
	if at != "" {
		from = r.parseTime(at)
	}
	p, err := period.Parse(spec, from, r.zone, options.StartDay)
	r.Check(err)
	object := r.ordered("label", p.Label, "start", r.Date(p.Start), "end", r.Date(p.End))
	if options.StartDay > 1 {
		r.Check(object.Set("startDay", options.StartDay))
	}
	return object
}

// query reads the argument of readings(), billing() and the like. It takes a
// period object, and one meter or quantity in place of a list.
func (r *Runtime) query(value goja.Value, into any) {
	options := map[string]any{}
	r.Optional("the query", value, &options)
	if _, named := options["site"]; !named && r.site != "" {
		options["site"] = r.site
	}
	for singular, plural := range map[string]string{"meter": "meters", "quantity": "quantities"} {
		if one, has := options[singular]; has && options[plural] == nil {
			options[plural] = one
			delete(options, singular)
		}
		switch v := options[plural].(type) {
		case string:
			options[plural] = []string{v}
		case []any:
			if len(v) == 0 {
				r.Check(problem.Invalidf("the list of %s is empty", plural))
			}
		}
	}
	if p, ok := options["period"].(map[string]any); ok {
		if options["from"] != nil || options["to"] != nil || p["start"] == nil || p["end"] == nil {
			r.Check(problem.Invalidf("give either a period, as text or from period(), or from and to"))
		}
		if options["from"], options["to"] = p["start"], p["end"]; options["startDay"] == nil {
			options["startDay"] = p["startDay"]
		}
		delete(options, "period")
	}
	text, _ := json.Marshal(options) // it came from JSON
	r.Check(strict.Decode("the query", text, into))
}

// layoutKey is where a list of rows keeps its columns and zone, so that an empty
// one still has its header.
var layoutKey = goja.NewSymbol("layout")

type layout struct {
	columns []string
	// tags has the column of each tag.
	tags map[string]string
	zone *time.Location
}

var readingColumns = []string{"time", "site", "meter", "quantity", "value", "unit", "serial"}

func (r *Runtime) rows(list []any, l *layout, timezone string) goja.Value {
	if l.zone = r.zone; timezone != "" {
		l.zone, _ = period.Zone(timezone) // the host has accepted it
	}
	array := r.VM.NewArray(list...)
	r.Check(array.DefineDataPropertySymbol(layoutKey, r.VM.ToValue(l), goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE))
	return array
}

func (r *Runtime) readings(c call) goja.Value {
	var q api.Query
	r.AtMost(c, 1, "readings({ meters, quantities, period })")
	r.query(c.Argument(0), &q)
	found := Ask(r, api.Readings, q)
	var list []any
	for _, row := range found.Readings {
		at := r.Date(row.Time)
		for i, index := range row.Quantities {
			quantity := found.Quantities[index]
			object := r.ordered("time", at, "site", row.Site, "meter", row.Meter, "quantity", quantity.Name)
			r.setNumber(object, "value", row.Values[i].String())
			r.Check(object.Set("unit", quantity.Unit))
			r.Check(object.Set("serial", row.Serial))
			list = append(list, object)
		}
	}
	return r.rows(list, &layout{columns: readingColumns}, q.Timezone)
}

func (r *Runtime) billing(intervals bool) func(call) goja.Value {
	return func(c call) goja.Value {
		var q billing.Query
		r.AtMost(c, 1, "billing({ period, meters })")
		if r.query(c.Argument(0), &q); intervals && q.Every == "" {
			q.Every = api.DefaultEvery
		}
		bill := Ask(r, api.Billing, q)
		list := make([]any, len(bill.Rows))
		for i, row := range bill.Rows {
			list[i] = r.billRow(row)
		}
		l := &layout{columns: bill.Columns, tags: map[string]string{}}
		for i, tag := range bill.Tags {
			l.tags[tag] = bill.Columns[len(bill.Columns)-len(bill.Tags)+i]
		}
		return r.rows(list, l, q.Timezone)
	}
}

func (r *Runtime) billRow(row billing.Row) *goja.Object {
	object := r.ordered("site", row.Site, "meter", row.Meter, "serial", row.Serial, "quantity", row.Quantity,
		"period_start", r.Date(row.PeriodStart), "period_end", r.Date(row.PeriodEnd))
	set := func(name string, value any) {
		switch v := value.(type) {
		case billing.Number:
			r.setNumber(object, name, v.String())
		case *time.Time:
			r.Check(object.Set(name, r.Date(*cmp.Or(v, &time.Time{}))))
		default:
			r.Check(object.Set(name, v))
		}
	}
	set("start_time", row.StartTime)
	set("start_value", row.StartValue)
	set("end_time", row.EndTime)
	set("end_value", row.EndValue)
	set("multiplier", row.Multiplier)
	set("consumption", row.Consumption)
	set("unit", row.Unit)
	set("quality", string(row.Quality))
	set("note", row.Note)
	if row.Peak != nil {
		set("peak_demand", row.PeakDemand)
		set("peak_unit", row.PeakUnit)
		set("peak_time", row.PeakTime)
	}
	tags := r.VM.NewObject()
	for _, name := range slices.Sorted(maps.Keys(row.Tags)) {
		r.Check(tags.DefineDataProperty(name, r.VM.ToValue(row.Tags[name]), goja.FLAG_TRUE, goja.FLAG_TRUE, goja.FLAG_TRUE))
	}
	if set("tags", tags); row.Explain != nil {
		var list []any
		for _, e := range row.Explain {
			evidence := r.ordered("role", string(e.Role), "meter", e.Meter, "serial", e.Serial, "time", r.Date(e.Time), "reason", e.Reason)
			r.setNumber(evidence, "value", e.Value.String())
			list = append(list, evidence)
		}
		set("explain", r.VM.NewArray(list...))
	}
	return object
}
