package bindings

import "testing"

// wantTable checks what exportCSV makes of some rows.
func (r *rig) wantTable(rows, want string) {
	r.t.Helper()
	r.mustRun("var rows = " + rows)
	r.wantCall(`exportCSV("a.csv", rows)`, "export.table", `{"of":`+want+`}`)
}

func TestAnExportPassesItsOptionsAndReturnsThePath(t *testing.T) {
	r := newRig(t, map[string]string{"export.billing": `{"path":"/data/exports/b.csv"}`})
	r.wantCall(`exportReadings("a.csv", { meter: m }, { preset: "excel", overwrite: true })`, "export.readings",
		`{"path":"a.csv","of":{"site":"yard","meters":["m"]},"format":{"preset":"excel"},"overwrite":true}`)
	r.wantValue(`exportBilling("b.csv", { period: "2026" })`, `"/data/exports/b.csv"`)
}

func TestColumnsComeInTheOrderThatTheyAppear(t *testing.T) {
	newRig(t, nil).wantTable(`[{ who: m, cost: 1e21 }, { paid: true, who: null, at: new Date(0) }]`, `{
		"columns": ["who", "cost", "paid", "at"],
		"rows": [
			[{"text": "m"}, {"number": "1000000000000000000000"}],
			[{"text": null}, {"number": null}, {"text": "true"}, {"time": "1970-01-01T00:00:00Z"}]
		]}`)
}

func TestTagsComeLastByNameAndTakeNoOtherColumn(t *testing.T) {
	newRig(t, nil).wantTable(`[{ tags: { unit: "A", floor: "1" }, unit: "kWh", explain: [{}] }]`, `{
		"columns": ["unit", "floor", "tag_unit"],
		"rows": [[{"text": "kWh"}, {"text": "1"}, {"text": "A"}]]}`)
}

func TestAReadingIsExportedAsARowForEachValue(t *testing.T) {
	const start = `{"time": "2026-10-01T08:00:00Z"}, {"text": "yard"}, {"text": "m"}`
	newRig(t, map[string]string{"read": "[" + aReading + "]"}).wantTable(`m.read()`, `{
		"columns": ["time", "site", "meter", "quantity", "value", "unit", "serial"],
		"rows": [
			[`+start+`, {"text": "energy_import"}, {"number": "1234567890123456.789"}, {"text": "kWh"}, {"text": "42"}],
			[`+start+`, {"text": "strokes"}, {"number": "7"}, {"text": null}, {"text": "42"}]
		]}`)
}

func TestTheRowsOfAQueryKeepItsHeaderAndZone(t *testing.T) {
	r := newRig(t, map[string]string{"readings": someReadings, "billing": `{"columns":["meter","consumption"]}`})
	r.wantTable(`billing({})`, `{"columns":["meter","consumption"],"rows":null}`)
	r.wantTable(`readings({ timezone: "Asia/Tokyo" }); rows.pop()`,
		`{"rows":[[{"time":"2026-10-01T17:00:00+09:00"}, {}, {}, {}, {}, {}, {}]]}`)
}

func TestWrongExportsAreRefused(t *testing.T) {
	newRig(t, nil).wantRefusals(map[string]string{
		`exportCSV("", [])`:                          "the path is empty",
		`exportCSV("a.csv", "text")`:                 "the rows must be a list of objects",
		`exportCSV("a.csv", [{}, [1]])`:              "row 2 must be an object",
		`exportCSV("a.csv", [{ a: [1] }])`:           "a in row 1 must be text, a number or a date",
		`exportCSV("a.csv", [{ a: new Date("x") }])`: "not Invalid Date",
		`exportCSV("a.csv", [{ cost: 1 / 0 }])`:      "cost is Infinity",
	})
}
