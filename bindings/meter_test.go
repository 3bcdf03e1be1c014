package bindings

import "testing"

// aReading has a value with more digits than a script's number holds.
const aReading = `{
	"site": "yard", "meter": "m", "serial": "42", "time": "2026-10-01T08:00:00Z",
	"values": [
		{"quantity": {"name": "energy_import", "unit": "kWh", "kind": "counter"}, "number": 1234567890123456.789},
		{"quantity": {"name": "strokes", "kind": "counter"}, "number": 7}
	],
	"errors": {"power": {"code": "exception", "message": "refused"}}
}`

const aFailedReading = `{"meter": "n", "time": "2026-10-01T08:00:00Z",
	"error": {"code": "timeout", "message": "no reply"}}`

func TestReadGivesValuesUnitsAndErrors(t *testing.T) {
	r := newRig(t, map[string]string{"read": "[" + aReading + "]"})
	r.wantCall(`m.read("voltage_*")`, "read", `{"meters":["m"],"quantities":["voltage_*"]}`)
	r.wantValue(`m.read()`, `{ site: "yard", meter: "m", time: 2026-10-01T08:00:00Z, serial: "42", `+
		`values: { energy_import: 1234567890123456.789, strokes: 7 }, `+
		`units: { energy_import: "kWh", strokes: "" }, errors: { power: "refused" } }`)
}

func TestAFailedMeterThrowsInReadButNotInReadAll(t *testing.T) {
	r := newRig(t, map[string]string{"read": "[" + aFailedReading + "]"})
	r.wantValue(`try { m.read() } catch (e) { [e.code, e.message] }`, `["timeout", "m: no reply"]`)
	r.wantCall(`readAll([m, "n"], ["power"])`, "read", `{"meters":["m","n"],"quantities":["power"]}`)
	r.wantValue(`JSON.parse(JSON.stringify(readAll(m)[0].error))`, `{ message: "no reply", code: "timeout" }`)
}

func TestInfoSettingsAndLatestComeFromTheHost(t *testing.T) {
	r := newRig(t, map[string]string{"info": `{"firmware":2}`, "settings": `{"baud":9600}`})
	r.wantValue(`[m.info(), m.settings(), m.latest()]`, `[{ firmware: 2 }, { baud: 9600 }, null]`)
	r.host.answers["latest"] = aReading
	r.wantValue(`m.latest().values.strokes`, "7")
}

func TestConfirmAndDryRunMayStandAmongTheValues(t *testing.T) {
	r := newRig(t, nil)
	r.wantCall(`m.configure({ baud: 9600 })`, "configure", `{"meter":"m","values":{"baud":9600},"dryRun":null}`)
	r.wantCall(`m.configure({ baud: 9600, dryRun: true })`, "configure", `{"values":{"dryRun":null},"dryRun":true}`)
	r.wantCall(`m.command("reset", { which: "all" }, { confirm: true })`, "command",
		`{"command":"reset","values":{"which":"all"},"confirm":true}`)
	r.wantCall(`m.command("reset", { confirm: true }, { confirm: false })`, "command", `{"confirm":null}`)
}

func TestRawReadsUnpackRegistersAndBits(t *testing.T) {
	r := newRig(t, map[string]string{"raw": `[5, 1, 255, 254]`})
	r.wantValue(`m.readHolding(0, 2)`, "[1281, 65534]")
	r.wantValue(`m.readCoils(0, 3)`, "[true, false, true]")
	r.wantCall(`m.readCoils(7)`, "raw", `{"meter":"m","function":1,"address":7,"count":1}`)
	r.wantCall(`m.readDiscrete(7)`, "raw", `{"function":2}`)
	r.wantCall(`m.readHolding(7)`, "raw", `{"function":3}`)
	r.wantCall(`m.readInput(7, 2)`, "raw", `{"function":4,"count":2}`)
}

func TestRawWritesPackRegistersAndBits(t *testing.T) {
	r := newRig(t, nil)
	// JSON has bytes in Base64: AQ== is 01, BQ== is 05, AQI= is 01 02, and AAH//w== is 00 01 FF FF.
	r.wantCall(`m.writeCoil(9, true)`, "raw", `{"function":5,"address":9,"count":1,"data":"AQ==","confirm":null}`)
	r.wantCall(`m.writeCoils(9, [true, false, true])`, "raw", `{"function":15,"count":3,"data":"BQ=="}`)
	r.wantCall(`m.writeRegister(9, 258, { confirm: true })`, "raw", `{"function":6,"data":"AQI=","confirm":true}`)
	r.wantCall(`m.writeRegisters(9, [1, 65535])`, "raw", `{"function":16,"count":2,"data":"AAH//w=="}`)
	r.wantCall(`m.writeCoils(0, Array(65537).fill(true))`, "raw", `{"count":65535}`)
}

func TestCorrectionsNameTheirSiteAndMeter(t *testing.T) {
	r := newRig(t, map[string]string{"correct": `{"id":12}`})
	r.wantCall(`m.exchange({ at: "2026-10-09", final: { energy_import: 530.5 } })`, "correct",
		`{"kind":"exchange","site":"yard","meter":"m","at":"2026-10-09","final":{"energy_import":530.5}}`)
	r.wantCall(`m.exclude({ at: new Date(0), reason: "misread" })`, "correct",
		`{"kind":"exclusion","at":"1970-01-01T00:00:00.000Z","reason":"misread"}`)
	r.wantValue(`m.exclude({})`, "12")
}

func TestWrongCallsOfAMeterAreRefused(t *testing.T) {
	newRig(t, nil).wantRefusals(map[string]string{
		`(0, m.read)()`:                     "read must be called on a meter",
		`m.read.call({ name: "m" })`:        "read must be called on a meter",
		`m.read("power", "frequency")`:      "too many arguments",
		`m.read([])`:                        "the list of quantities is empty",
		`readAll()`:                         "readAll needs meters",
		`m.configure({ dryRun: true })`:     "there is nothing to configure",
		`m.command("a", { confirm: "no" })`: "confirm must be true or false",
		`m.readHolding(65536)`:              "the address must be a whole number from 0 to 65535",
		`m.writeRegister(0, -1)`:            "the value must be a whole number from 0 to 65535",
		`m.writeRegister(0, [1])`:           "the value must be a whole number",
		`m.writeCoils(0, true)`:             "the value must be a list",
	})
}
