package bindings

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
)

const (
	// maxItems is how much of a list or object is shown.
	maxItems = 200
	// How many levels of nested lists and objects are shown on a line, and in a table's cell.
	lineDepth = 4
	cellDepth = 2
)

// Describe writes a value on one line, with no secret.
func (r *Runtime) Describe(value goja.Value) string {
	return r.secrets.hide(r.inspect(value, lineDepth))
}

// PropertyText writes a property for a table's cell, with all its digits and no secret.
func (r *Runtime) PropertyText(object *goja.Object, key string) string {
	value := object.Get(key)
	switch {
	case !js.Given(value):
		return ""
	case goja.IsString(value):
		return r.secrets.hide(value.String())
	case goja.IsNumber(value) && !goja.IsNaN(value) && !goja.IsInfinity(value):
		text, _ := r.numberText(object, key, value)
		return text
	}
	return r.secrets.hide(r.inspect(value, cellDepth))
}

// inspect writes a value on one line, down to a depth.
func (r *Runtime) inspect(value goja.Value, depth int) string {
	object, isObject := value.(*goja.Object)
	_, isFunction := goja.AssertFunction(value)
	switch {
	case value == nil: // a hole in an array
		return "undefined"
	case goja.IsString(value):
		return strconv.Quote(value.String())
	case !isObject:
		return value.String()
	case isFunction:
		return "[function]"
	}
	switch object.ClassName() {
	case "Date":
		return r.inspectDate(object)
	case "Error", "RegExp":
		return object.String()
	case "Array":
		return r.inspectList(object, depth)
	}
	isMapOrSet := object.GetSymbol(goja.SymIterator) != nil && object.Get("size") != nil
	if isMapOrSet && depth > 0 {
		return r.inspectMapOrSet(object, depth)
	}
	keys := object.Keys()
	return enclose("{ ", " }", len(keys), depth, func(i int) string {
		return r.inspectProperty(object, keys[i], depth-1)
	})
}

func (r *Runtime) inspectDate(date *goja.Object) string {
	t, valid := date.Export().(time.Time)
	if !valid {
		return "Invalid Date"
	}
	return t.In(r.zone).Format(time.RFC3339Nano)
}

func (r *Runtime) inspectList(list *goja.Object, depth int) string {
	const longest = 1 << 30 // an array's length need not fit an int of 32 bits
	length := int(min(list.Get("length").ToInteger(), longest))
	return enclose("[", "]", length, depth, func(i int) string {
		return r.inspect(list.Get(strconv.Itoa(i)), depth-1)
	})
}

func (r *Runtime) inspectMapOrSet(collection *goja.Object, depth int) string {
	var items []any
	r.VM.ForOf(collection, func(item goja.Value) bool {
		items = append(items, item)
		return len(items) <= maxItems
	})
	if isMap := collection.Get("get") != nil; isMap {
		depth++ // its pairs are no level of their own
	}
	return r.inspectList(r.VM.NewArray(items...), depth)
}

func (r *Runtime) inspectProperty(object *goja.Object, key string, depth int) string {
	value := object.Get(key)
	text := r.inspect(value, depth)
	kept := digitsOf(object)
	if kept != nil && kept.byName[key] != "" && goja.IsNumber(value) {
		text, _ = r.numberText(object, key, value)
	}
	if !js.IsIdentifier(key) {
		key = strconv.Quote(key)
	}
	return key + ": " + text
}

// enclose writes as many of count items as fit on a line, between brackets.
func enclose(before, after string, count, depth int, item func(int) string) string {
	if count == 0 {
		return strings.TrimSpace(before) + strings.TrimSpace(after)
	}
	if depth <= 0 {
		return before + "…" + after
	}
	var items []string
	size := 0
	for i := 0; i < min(count, maxItems) && size < maxLogLine; i++ {
		text := item(i)
		items = append(items, text)
		size += len(text)
	}
	if len(items) < count {
		items = append(items, fmt.Sprintf("… %d more", count-len(items)))
	}
	return before + strings.Join(items, ", ") + after
}
