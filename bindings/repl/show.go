package repl

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"meterhost/bindings"
	"meterhost/bindings/js"

	"github.com/dop251/goja"
)

// Shown is a result for people: a line of text, a table, or both.
type Shown struct {
	Text string
	// Header is nil for a table without one.
	Header []string
	Rows   [][]string
}

// present lays out readings, lists of rows and long objects as tables.
func (r *REPL) present(value goja.Value) Shown {
	const shortLine, mostRows = 100, 200
	object, ok := value.(*goja.Object)
	if bindings.IsReading(value) {
		return r.presentReadings([]*goja.Object{object})
	}
	if text := r.Describe(value); !ok || len(text) <= shortLine && !js.IsArray(value) {
		return Shown{Text: text}
	}
	if object.ClassName() == "Object" {
		var shown Shown
		for _, key := range object.Keys() {
			shown.Rows = append(shown.Rows, []string{key, r.PropertyText(object, key)})
		}
		return shown
	}
	if items := r.objects(value); len(items) > 0 {
		if !slices.ContainsFunc(items, func(o *goja.Object) bool { return !bindings.IsReading(o) }) {
			return r.presentReadings(items)
		}
		shown := Shown{Header: items[0].Keys()}
		if len(items) > mostRows {
			shown.Text = fmt.Sprintf("the first %d of %d rows", mostRows, len(items))
		}
		for _, item := range items[:min(len(items), mostRows)] {
			row := make([]string, len(shown.Header))
			for i, key := range shown.Header {
				row[i] = r.PropertyText(item, key)
			}
			shown.Rows = append(shown.Rows, row)
		}
		return shown
	}
	return Shown{Text: r.Describe(value)}
}

// objects returns the items of a list that holds plain objects and nothing else.
func (r *REPL) objects(list goja.Value) (items []*goja.Object) {
	if !js.IsArray(list) {
		return nil
	}
	r.VM.ForOf(list, func(item goja.Value) bool {
		object, ok := item.(*goja.Object)
		if items = append(items, object); !ok || object.ClassName() != "Object" {
			items = nil
		}
		return items != nil
	})
	return items
}

// presentReadings has a row for each quantity and a column for each reading.
func (r *REPL) presentReadings(list []*goja.Object) Shown {
	var shown Shown
	var notes []string
	rows := map[string][]string{}
	for i, reading := range list {
		name := reading.Get("meter").String()
		shown.Header = append(shown.Header, name)
		values := reading.Get("values").(*goja.Object)
		units, hasUnits := reading.Get("units").(*goja.Object)
		for _, key := range values.Keys() {
			if rows[key] == nil {
				rows[key] = append([]string{key}, make([]string, len(list)+1)...)
				shown.Rows = append(shown.Rows, rows[key])
			}
			if rows[key][i+1] = r.PropertyText(values, key); hasUnits {
				rows[key][len(list)+1] = r.PropertyText(units, key)
			}
		}
		if failure, failed := reading.Get("error").(*goja.Object); failed {
			notes = append(notes, name+": "+r.PropertyText(failure, "message"))
		}
		if errs, ok := reading.Get("errors").(*goja.Object); ok {
			for _, key := range errs.Keys() {
				notes = append(notes, fmt.Sprintf("%s: %s: %s", name, key, r.PropertyText(errs, key)))
			}
		}
	}
	at, _ := list[0].Get("time").Export().(time.Time)
	shown.Header = append(append([]string{at.In(r.Zone()).Format(time.DateTime)}, shown.Header...), "")
	shown.Text = strings.Join(notes, "\n")
	return shown
}
