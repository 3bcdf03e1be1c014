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
)

// These match a name in meterhost.d.ts.
var (
	declaredGlobal   = regexp.MustCompile(`(?m)^declare (?:function|const) (\w+)`)
	declaredMethod   = regexp.MustCompile(`(?m)^  (\w+)\(`)
	declaredProperty = regexp.MustCompile(`(?m)^  (\w+)\??:`)
)

// declaration returns the block of meterhost.d.ts that starts with some words.
func declaration(t *testing.T, start string) string {
	t.Helper()
	_, rest, found := strings.Cut(Types, "\n"+start)
	if !found {
		t.Fatalf("the types lack %s", start)
	}
	body, _, _ := strings.Cut(rest, "\n}")
	return body
}

func wantDeclared(t *testing.T, pattern *regexp.Regexp, text string, actual []string) {
	t.Helper()
	var declared []string
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		declared = append(declared, match[1])
	}
	slices.Sort(declared)
	declared = slices.Compact(declared) // overloads
	slices.Sort(actual)
	if !slices.Equal(declared, actual) {
		t.Errorf("the types declare %v, but there are %v", declared, actual)
	}
}

func TestTheTypesDeclareWhatAScriptSees(t *testing.T) {
	r := New(Config{Host: api.Handlers{}})
	wantDeclared(t, declaredGlobal, Types, r.VM.GlobalObject().Keys())
	wantDeclared(t, declaredMethod, declaration(t, "interface Meter {"), r.meterPrototype.Keys())
	for name, value := range r.globals() {
		if object, ok := value.(*goja.Object); ok {
			wantDeclared(t, declaredMethod, declaration(t, "declare const "+name), object.Keys())
		}
	}
	fullRow := billing.Row{Peak: &billing.Peak{}, Explain: []billing.Evidence{}}
	wantDeclared(t, declaredProperty, declaration(t, "interface BillRow"), r.billRow(fullRow).Keys())
}

func TestTheTypesDeclareEveryOption(t *testing.T) {
	for interfaces, options := range map[string]any{
		"MeterOptions":    api.MeterOptions{},
		"Query":           api.Query{},
		"Query BillQuery": api.BillQuery{},
		"ExportOptions":   exportOptions{},
		"PublishOptions":  publish.Options{},
	} {
		text := ""
		for name := range strings.FieldsSeq(interfaces) {
			text += declaration(t, "interface "+name+" ") + "\n"
		}
		wantDeclared(t, declaredProperty, text, jsonNames(reflect.TypeOf(options)))
	}
}

// jsonNames lists the keys of a struct, with those of the structs that it embeds.
func jsonNames(t reflect.Type) []string {
	var names []string
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	return names
}
