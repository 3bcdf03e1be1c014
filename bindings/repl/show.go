package repl

import (
	"fmt"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings"
	"meterhost/bindings/js"
)

const (
	// longestLine is the most bytes in which an object is still shown on one line.
	longestLine = 100
	mostRows    = 200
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
	if bindings.IsReading(value) {
		return r.presentReadings([]*goja.Object{value.(*goja.Object)})
	}
	line := r.runtime.Describe(value)
	if object, ok := js.PlainObject(value); ok && len(line) > longestLine {
		return r.presentProperties(object)
	}
	items := r.plainObjectsIn(value)
	switch {
	case len(items) == 0:
		return Shown{Text: line}
	case allReadings(items):
		return r.presentReadings(items)
	}
	return r.presentRows(items)
}

// plainObjectsIn returns the items of a list that holds plain objects and nothing else.
func (r *REPL) plainObjectsIn(list goja.Value) []*goja.Object {
	if !js.IsArray(list) {
		return nil
	}
	var items []*goja.Object
	r.vm.ForOf(list, func(item goja.Value) bool {
		object, ok := js.PlainObject(item)
		if !ok {
			items = nil
			return false
		}
		items = append(items, object)
		return true
	})
	return items
}

func allReadings(items []*goja.Object) bool {
	for _, item := range items {
		if !bindings.IsReading(item) {
			return false
		}
	}
	return true
}

func (r *REPL) presentProperties(object *goja.Object) Shown {
	var shown Shown
	for _, key := range object.Keys() {
		shown.Rows = append(shown.Rows, []string{key, r.runtime.PropertyText(object, key)})
	}
	return shown
}

// presentRows takes its columns from the first item.
func (r *REPL) presentRows(items []*goja.Object) Shown {
	shown := Shown{Header: items[0].Keys()}
	if len(items) > mostRows {
		shown.Text = fmt.Sprintf("the first %d of %d rows", mostRows, len(items))
		items = items[:mostRows]
	}
	for _, item := range items {
		row := make([]string, len(shown.Header))
		for i, key := range shown.Header {
			row[i] = r.runtime.PropertyText(item, key)
		}
		shown.Rows = append(shown.Rows, row)
	}
	return shown
}

// presentReadings has a row for each quantity: its name, its value in each reading, and its unit.
func (r *REPL) presentReadings(readings []*goja.Object) Shown {
	at, _ := readings[0].Get("time").Export().(time.Time)
	shown := Shown{Header: []string{at.In(r.runtime.Zone()).Format(time.DateTime)}}
	unitColumn := len(readings) + 1
	rowOf := map[string][]string{}
	var failures []string
	for i, one := range readings {
		meter := one.Get("meter").String()
		shown.Header = append(shown.Header, meter)
		values := one.Get("values").(*goja.Object)
		units, hasUnits := one.Get("units").(*goja.Object)
		for _, quantity := range values.Keys() {
			row := rowOf[quantity]
			if row == nil {
				row = make([]string, unitColumn+1)
				row[0] = quantity
				rowOf[quantity] = row
				shown.Rows = append(shown.Rows, row)
			}
			row[i+1] = r.runtime.PropertyText(values, quantity)
			if hasUnits {
				row[unitColumn] = r.runtime.PropertyText(units, quantity)
			}
		}
		failures = append(failures, r.failuresOf(meter, one)...)
	}
	shown.Header = append(shown.Header, "") // above the units
	shown.Text = strings.Join(failures, "\n")
	return shown
}

// failuresOf has a line for each thing that a reading lacks.
func (r *REPL) failuresOf(meter string, one *goja.Object) []string {
	var lines []string
	if failure, failed := one.Get("error").(*goja.Object); failed {
		lines = append(lines, meter+": "+r.runtime.PropertyText(failure, "message"))
	}
	if errs, ok := one.Get("errors").(*goja.Object); ok {
		for _, quantity := range errs.Keys() {
			lines = append(lines, fmt.Sprintf("%s: %s: %s", meter, quantity, r.runtime.PropertyText(errs, quantity)))
		}
	}
	return lines
}
