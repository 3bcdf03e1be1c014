package bindings

import (
	"encoding/json"

	"github.com/dop251/goja"

	"meterhost/engine/strict"
	"meterhost/store/period"
	"meterhost/store/problem"
)

// readQuery reads the argument of readings(), billing() and the like. A script may
// write a query in more ways than the host takes, so it is put into one form first.
func (r *Runtime) readQuery(value goja.Value, into any) {
	query := map[string]any{}
	r.Optional("the query", value, &query)
	if _, named := query["site"]; !named && r.site != "" {
		query["site"] = r.site
	}
	r.Check(normaliseList(query, "meter", "meters"))
	r.Check(normaliseList(query, "quantity", "quantities"))
	r.Check(normalisePeriod(query))
	text, _ := json.Marshal(query) // it came from JSON
	r.Check(strict.Decode("the query", text, into))
}

// normaliseList takes the singular key for the plural, and one name for a list of one.
func normaliseList(query map[string]any, singular, plural string) error {
	if value, has := query[singular]; has && query[plural] == nil {
		query[plural] = value
		delete(query, singular)
	}
	switch value := query[plural].(type) {
	case string:
		query[plural] = []string{value}
	case []any:
		if len(value) == 0 { // the host would take it for all
			return problem.Invalidf("the list of %s is empty", plural)
		}
	}
	return nil
}

// normalisePeriod replaces an object from period() by from and to.
func normalisePeriod(query map[string]any) error {
	object, isObject := query["period"].(map[string]any)
	if !isObject {
		return nil
	}
	hasRange := query["from"] != nil || query["to"] != nil
	isPeriod := object["start"] != nil && object["end"] != nil
	if hasRange || !isPeriod {
		return problem.Invalidf("give either a period, as text or from period(), or from and to")
	}
	query["from"] = object["start"]
	query["to"] = object["end"]
	if query["startDay"] == nil {
		query["startDay"] = object["startDay"]
	}
	delete(query, "period")
	return nil
}

// rowList returns the rows of a query as an array that remembers their layout.
// The timezone is the query's, if it has one.
func (r *Runtime) rowList(rows []any, l *layout, timezone string) goja.Value {
	l.zone = r.zone
	if timezone != "" {
		l.zone, _ = period.Zone(timezone) // the host has accepted it
	}
	array := r.VM.NewArray(rows...)
	kept := r.VM.ToValue(l)
	r.Check(array.DefineDataPropertySymbol(layoutKey, kept, goja.FLAG_FALSE, goja.FLAG_FALSE, goja.FLAG_FALSE))
	return array
}
