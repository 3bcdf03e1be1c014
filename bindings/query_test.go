package bindings

import (
	"testing"

	"meterhost/engine/api"
)

const someReadings = `{
	"quantities": [{"name": "power", "unit": "W"}, {"name": "energy_import", "unit": "kWh"}],
	"readings": [{
		"site": "yard", "meter": "m", "serial": "42", "time": "2026-10-01T08:00:00Z",
		"quantities": [1, 0], "values": [12.5, 300]
	}]
}`

// aBill has one row, which lacks its end.
const aBill = `{
	"columns": ["meter", "unit", "tag_unit"],
	"tags": ["unit"],
	"rows": [{
		"site": "yard", "meter": "m", "serial": "42", "quantity": "energy_import",
		"period_start": "2026-10-01T00:00:00Z", "period_end": "2026-11-01T00:00:00Z",
		"start_time": "2026-10-01T00:01:00Z", "start_value": 10.5, "end_time": null, "end_value": null,
		"multiplier": 1, "consumption": null, "unit": "kWh", "quality": "missing", "note": "no end",
		"peak_demand": 4, "peak_unit": "kW", "peak_time": "2026-10-02T00:00:00Z",
		"tags": {"unit": "A"},
		"explain": [{"role": "start", "meter": "m", "time": "2026-10-01T00:01:00Z", "value": 10.5}]
	}]
}`

func TestAQueryIsPutIntoOneForm(t *testing.T) {
	r := newRig(t, nil)
	for query, want := range map[string]string{
		``:                                `{"site":"yard"}`,
		`{ site: "" }`:                    `{"site":null}`,
		`{ meter: m, quantity: "power" }`: `{"meters":["m"],"quantities":["power"]}`,
		`{ meters: [m, "n"] }`:            `{"meters":["m","n"]}`,
		`{ period: "last-month" }`:        `{"period":"last-month"}`,
		`{ period: period("2026-10", { startDay: 15 }) }`: `{"period":null,"startDay":15,
			"from":"2026-10-15T00:00:00.000Z","to":"2026-11-15T00:00:00.000Z"}`,
	} {
		r.wantCall("readings("+query+")", "readings", want)
	}
}

func TestWrongQueriesAreRefused(t *testing.T) {
	newRig(t, nil).wantRefusals(map[string]string{
		`readings({ meters: [] })`:                           "the list of meters is empty",
		`billing({ quantities: [] })`:                        "the list of quantities is empty",
		`readings({ every: "day" })`:                         `unknown option "every"`,
		`billing({ period: {} })`:                            "give either a period",
		`billing({ period: period("today"), from: "2026" })`: "give either a period",
	})
}

func TestReadingsHaveARowForEachValue(t *testing.T) {
	const start = `time: 2026-10-01T08:00:00Z, site: "yard", meter: "m"`
	newRig(t, map[string]string{"readings": someReadings}).wantValue(`readings()`,
		`[{ `+start+`, quantity: "energy_import", value: 12.5, unit: "kWh", serial: "42" }, `+
			`{ `+start+`, quantity: "power", value: 300, unit: "W", serial: "42" }]`)
}

func TestWhatABillLacksIsNull(t *testing.T) {
	newRig(t, map[string]string{"billing": aBill}).wantValue(`billing({})[0]`,
		`{ site: "yard", meter: "m", serial: "42", quantity: "energy_import", `+
			`period_start: 2026-10-01T00:00:00Z, period_end: 2026-11-01T00:00:00Z, `+
			`start_time: 2026-10-01T00:01:00Z, start_value: 10.5, end_time: null, end_value: null, `+
			`multiplier: 1, consumption: null, unit: "kWh", quality: "missing", note: "no end", `+
			`peak_demand: 4, peak_unit: "kW", peak_time: 2026-10-02T00:00:00Z, tags: { unit: "A" }, `+
			`explain: [{ role: "start", meter: "m", serial: "", time: 2026-10-01T00:01:00Z, reason: "", `+
			`value: 10.5 }] }`)
}

func TestIntervalsAreQuarterHoursByDefault(t *testing.T) {
	r := newRig(t, nil)
	r.wantCall(`billing({})`, "billing", `{"every":null}`)
	r.wantCall(`intervals({})`, "billing", `{"every":"15m"}`)
	r.wantCall(`intervals({ every: "day" })`, "billing", `{"every":"day"}`)
}

func TestAmountRoundsAsAnInvoiceDoes(t *testing.T) {
	r := newRig(t, nil)
	r.wantValue(`[amount(1.005, 1), amount(-1.005, 1), amount(10, 0.3215, 3)]`, "[1.01, -1.01, 3.215]")
	r.wantValue(`amount(null, 0.3)`, "null")
	r.wantValue(`Object.is(amount(-0.001, 1), 0)`, "true")
	r.wantError(`amount(undefined, 0.3)`, "the consumption is missing")
}

func TestAPeriodIsSeenFromTheHostsTimeInARehearsal(t *testing.T) {
	config := Config{Program: api.Program{Virtual: true}}
	r := newRigWith(t, config, map[string]string{"now": `"2031-03-10T12:00:00Z"`})
	r.wantValue(`period("last-month")`, `{ label: "2031-02", start: 2031-02-01T00:00:00Z, end: 2031-03-01T00:00:00Z }`)
	r.wantValue(`period("yesterday", "2026-01-01 10:00").label`, `"2025-12-31"`)
	r.wantValue(`new Date()`, "2031-03-10T12:00:00Z")
}

func TestWithNoScriptAQueryCoversAllSites(t *testing.T) {
	r := newRigWith(t, Config{}, nil)
	r.wantCall(`readings()`, "readings", `{"site":null}`)
}
