package bindings

import "testing"

func TestRecordKeepsEveryDigitAndTheKindOfWhatWasRead(t *testing.T) {
	r := newRig(t, map[string]string{"read": "[" + aReading + "," + aFailedReading + "]"})
	r.mustRun(`var all = readAll([m, "n"])`)
	r.wantCall(`record(all)`, "record", `{"readings":[{
		"meter": "m", "serial": "42", "time": "2026-10-01T08:00:00Z",
		"values": [{"number": 1234567890123456.789}, {"quantity": {"name": "strokes", "kind": "counter"}}]
	}]}`)
	r.wantValue(`[record(all), record(all[0]), record(all[1])]`, "[1, 1, 0]")
}

func TestDigitsSurviveACopyButNotAChange(t *testing.T) {
	r := newRig(t, map[string]string{"read": "[" + aReading + "]"})
	r.mustRun(`var copy = { ...m.read().values, strokes: null }`)
	r.wantCall(`record("a", copy)`, "record", `{"readings":[{"values":[{"number":1234567890123456.789}]}]}`)
	r.wantCall(`copy.energy_import = 5; record("a", copy)`, "record", `{"readings":[{"values":[{"number":5}]}]}`)
}

func TestRecordDescribesEachValue(t *testing.T) {
	r := newRig(t, nil)
	for arguments, want := range map[string]string{
		`{ power: -0 }`: `{"quantity":{"name":"power","unit":"W","kind":"gauge"},"number":0}`,

		`{ energy_import: 9007199254740993n }`:                        `{"number":9007199254740993}`,
		`{ energy_import: 1500 }, { units: { energy_import: "Wh" } }`: `{"quantity":{"unit":"kWh"},"number":1.5}`,

		`{ occupancy: 1 }`:                             `{"quantity":{"name":"occupancy","kind":"gauge"}}`,
		`{ steam: 1 }, { units: { steam: "kWh" } }`:    `{"quantity":{"unit":"kWh","kind":"counter"}}`,
		`{ doors: 1 }, { kinds: { doors: "counter" }}`: `{"quantity":{"kind":"counter"}}`,
		`{ pwoer: 1 }, { units: { pwoer: "W" } }`:      `{"quantity":{"name":"pwoer"}}`,
	} {
		r.wantCall(`record("a", `+arguments+`)`, "record", `{"readings":[{"meter":"a","values":[`+want+`]}]}`)
	}
}

func TestRecordReadsATimeInTheSitesZone(t *testing.T) {
	r := newRig(t, nil)
	r.mustRun(`site({ timezone: "Asia/Tokyo" })`)
	r.wantCall(`record(m, { power: 1 }, { time: "2026-10-01 08:00" })`, "record",
		`{"readings":[{"meter":"m","time":"2026-10-01T08:00:00+09:00"}]}`)
}

func TestWrongRecordsAreRefused(t *testing.T) {
	newRig(t, nil).wantRefusals(map[string]string{
		`record({ power: 1 })`:        "{ power: 1 } is not a reading",
		`record("a", [1])`:            "the values must be an object",
		`record("a", { power: "1" })`: `power must be a number, not "1"`,
		`record("a", { power: NaN })`: "power is NaN",
		`record("a", { pwoer: 1 })`:   `did you mean "power"?`,

		`record("a", { power: 1 }, { kinds: { power: "counter" } })`: "power is a gauge",
		`record("a", { power: 1 }, { kinds: { power: "sum" } })`:     `unknown kind "sum"`,
		`record("a", { power: 1 }, { units: { power: "kWh" } })`:     "kWh",
	})
}
