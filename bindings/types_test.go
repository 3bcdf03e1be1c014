package bindings

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dop251/goja"

	"meterhost/engine/api"
	"meterhost/engine/publish"
	"meterhost/store/billing"
	"meterhost/store/csvfile"
)

func matches(pattern, text string) (names []string) {
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		names = append(names, m[1])
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func block(t *testing.T, start string) string {
	_, rest, found := strings.Cut(Types, "\n"+start)
	if !found {
		t.Fatalf("the types lack %s", start)
	}
	body, _, _ := strings.Cut(rest, "\n}")
	return body
}

func TestTheTypesMatchTheRuntime(t *testing.T) {
	r := New(Config{Host: api.Handlers{}})
	same := func(what string, declared, actual []string) {
		if slices.Sort(actual); !slices.Equal(declared, actual) {
			t.Errorf("%s: declared %v, in fact %v", what, declared, actual)
		}
	}
	const method, property = `(?m)^  (\w+)\(`, `(?m)^  (\w+)\??:`
	same("globals", matches(`(?m)^declare (?:function|const) (\w+)`, Types), r.VM.GlobalObject().Keys())
	same("Meter", matches(method, block(t, "interface Meter {")), r.meterPrototype.Keys())
	for name, value := range r.globals() {
		if object, ok := value.(*goja.Object); ok {
			same(name, matches(method, block(t, "declare const "+name)), object.Keys())
		}
	}
	same("BillRow", matches(property, block(t, "interface BillRow")), r.billRow(billing.Row{Peak: &billing.Peak{}, Explain: []billing.Evidence{}}).Keys())
	for _, c := range []struct {
		blocks []string
		of     any
		more   []string
	}{
		{[]string{"MeterOptions"}, api.MeterOptions{}, nil}, {[]string{"Query"}, api.Query{}, nil}, {[]string{"Query", "BillQuery"}, billing.Query{}, nil},
		{[]string{"ExportOptions"}, csvfile.Format{}, []string{"overwrite"}}, {[]string{"PublishOptions"}, publish.Options{}, nil},
	} {
		text, keys := "", c.more
		for _, name := range c.blocks {
			text += block(t, "interface "+name+" ") + "\n"
		}
		for field := range reflect.TypeOf(c.of).Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			keys = append(keys, name)
		}
		same(c.blocks[len(c.blocks)-1], matches(property, text), keys)
	}
}
