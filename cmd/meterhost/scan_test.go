package main

import (
	"strings"
	"testing"

	"meterhost/engine/protocol"
)

func foundAt(bus string, unit int, model string) protocol.Found {
	return protocol.Found{Bus: bus, Address: protocol.Address{Unit: unit}, Model: model}
}

func TestAScanOfTwoLineSettingsGivesAScriptWithBoth(t *testing.T) {
	const slow, fast = "rtu://port?baud=9600&parity=even", "rtu://port?baud=19200"
	withLineBreak := foundAt(slow, 1, "finder-7e")
	withLineBreak.Variant = "three-phase"
	withLineBreak.Serial = "12\nboom()"
	script := siteScript([]protocol.Found{withLineBreak, foundAt(fast, 2, "unknown"), foundAt(slow, 3, "abb-b21")})
	const want = `
const bus = "rtu://port?baud=9600&parity=even";
const bus2 = "rtu://port?baud=19200";
// One line needs one setting: bring the meters to the same with ` + "`meterhost configure`" + `.

const all = [
  meter("meter-1", { bus, unit: 1, model: "finder-7e" }), // three-phase 12 boom()
  // meter("meter-2", { bus: bus2, unit: 2, model: "unknown" }), // fill in the model
  meter("meter-3", { bus, unit: 3, model: "abb-b21" }),
];
`
	if !strings.Contains(script, want) {
		t.Error(script)
	}
}

func TestAScanNotesOnlyUnitsThatNeverAnsweredSoundly(t *testing.T) {
	found := foundAt("rtu://port", 1, "finder-7e")
	found.AnyUnit = true
	garbled := foundAt("rtu://port", 2, "")
	garbled.Note = "bad checksum"
	a, out := newTestApp()
	c := &scanCommand{app: a}
	must(t, c.report(protocol.ScanResult{
		Found:   []protocol.Found{found},
		Garbled: []protocol.Found{foundAt("rtu://port?baud=19200", 1, ""), garbled},
	}))
	expectText(t, out.String(), `something answers at unit 2, but not soundly: bad checksum
bus         unit  model      variant  serial
rtu://port     1  finder-7e                   answers to every unit
`)
}
