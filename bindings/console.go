package bindings

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dop251/goja"

	"meterhost/bindings/js"
	"meterhost/engine/api"
)

const (
	maxLogLine = 1 << 20
	// maxItems is how much of a list or object is shown.
	maxItems = 200
)

func (r *Runtime) consoleMethods() members {
	methods := members{}
	for _, level := range []string{"log", "debug", "info", "warn", "error"} {
		methods[level] = func(c call) goja.Value {
			words := make([]string, len(c.Arguments))
			for i, arg := range c.Arguments {
				if words[i] = r.inspect(arg, 4); goja.IsString(arg) {
					words[i] = arg.String()
				}
			}
			line := api.LogLine{Level: level, Job: r.job, Text: r.secrets.hide(strings.Join(words, " "))}
			if len(line.Text) > maxLogLine {
				line.Text = strings.ToValidUTF8(line.Text[:maxLogLine], "") + "…"
			}
			if r.print != nil {
				r.print(line)
			} else {
				Ask(r, api.Log, line)
			}
			return goja.Undefined()
		}
	}
	return methods
}

// inspect writes a value on one line, down to a depth.
func (r *Runtime) inspect(value goja.Value, depth int) string {
	object, ok := value.(*goja.Object)
	switch {
	case value == nil:
		return "undefined"
	case goja.IsString(value):
		return strconv.Quote(value.String())
	case !ok:
		return value.String()
	}
	if _, isFunction := goja.AssertFunction(value); isFunction {
		return "[function]"
	}
	switch class := object.ClassName(); {
	case class == "Date":
		if t, valid := object.Export().(time.Time); valid {
			return t.In(r.zone).Format(time.RFC3339Nano)
		}
		return "Invalid Date"
	case class == "Error" || class == "RegExp":
		return object.String()
	case class == "Array":
		return r.inspectList(object, depth)
	case object.GetSymbol(goja.SymIterator) != nil && object.Get("size") != nil && depth > 0:
		var items []any
		r.VM.ForOf(object, func(item goja.Value) bool {
			items = append(items, item)
			return len(items) <= maxItems
		})
		if object.Get("get") != nil { // a Map's pairs are no level of their own
			depth++
		}
		return r.inspectList(r.VM.NewArray(items...), depth)
	}
	keys := object.Keys()
	return enclose("{ ", " }", len(keys), depth, func(i int) string {
		key := keys[i]
		text := r.inspect(object.Get(key), depth-1)
		if d := digitsOf(object); d != nil && d.byName[key] != "" && goja.IsNumber(object.Get(key)) {
			text, _ = r.number(object, key, object.Get(key))
		}
		if !js.IsIdentifier(key) {
			key = strconv.Quote(key)
		}
		return key + ": " + text
	})
}

func (r *Runtime) inspectList(list *goja.Object, depth int) string {
	return enclose("[", "]", int(min(list.Get("length").ToInteger(), 1<<30)), depth, func(i int) string {
		return r.inspect(list.Get(strconv.Itoa(i)), depth-1)
	})
}

func enclose(before, after string, count, depth int, item func(int) string) string {
	switch {
	case count == 0:
		return strings.TrimSpace(before) + strings.TrimSpace(after)
	case depth <= 0:
		return before + "…" + after
	}
	var items []string
	for size := 0; len(items) < min(count, maxItems) && size < maxLogLine; size += len(items[len(items)-1]) {
		items = append(items, item(len(items)))
	}
	if len(items) < count {
		items = append(items, fmt.Sprintf("… %d more", count-len(items)))
	}
	return before + strings.Join(items, ", ") + after
}

// Describe writes a value on one line, with no secret.
func (r *Runtime) Describe(value goja.Value) string { return r.secrets.hide(r.inspect(value, 4)) }

// PropertyText writes a property for a table's cell, with all its digits and no secret.
func (r *Runtime) PropertyText(object *goja.Object, key string) string {
	value := object.Get(key)
	switch {
	case !js.Given(value):
		return ""
	case goja.IsString(value):
		return r.secrets.hide(value.String())
	case goja.IsNumber(value) && !goja.IsNaN(value) && !goja.IsInfinity(value):
		text, _ := r.number(object, key, value)
		return text
	}
	return r.secrets.hide(r.inspect(value, 2))
}
