package repl

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestReadingsAreShownSideBySide(t *testing.T) {
	r := newRig(t)
	r.want(`m.read()`,
		"2026-10-01 08:00:00|m|",
		"power|300|W",
		"energy_import|12.5|kWh",
		"m: voltage_l1: refused")
	r.want(`readAll(["silent", m])`,
		"2026-10-01 08:00:00|silent|m|",
		"power||300|W",
		"energy_import||12.5|kWh",
		"silent: no reply",
		"m: voltage_l1: refused")
}

func TestOnlyAListOfPlainObjectsIsATable(t *testing.T) {
	r := newRig(t)
	r.want(`[{ a: 1, b: "x" }, { b: [2], c: 3 }]`, "a|b", "1|x", "|[2]")
	r.want(`[{ a: 1 }, 2]`, "[{ a: 1 }, 2]")
	r.want(`[]`, "[]")
}

func TestALongObjectHasARowForEachKey(t *testing.T) {
	long := strings.Repeat("x", 100)
	newRig(t).want(`{ a: 1, b: "`+long+`" }`, "a|1", "b|"+long)
}

func TestALongListIsCutAndSaysSo(t *testing.T) {
	lines := newRig(t).enter(`Array.from({ length: 250 }, (_, n) => ({ n }))`)
	if !slices.Equal(lines[200:], []string{"199", "the first 200 of 250 rows"}) {
		t.Error(lines[200:])
	}
}

func TestWatchShowsALineForEachReading(t *testing.T) {
	r := newRig(t)
	const line = "08:00:00  power 300 W           energy_import 12.5 kWh        voltage_l1: exception"
	r.want(`watch(m, "power", { count: 2, every: "1h" })`, line, line)
	if len(r.sleeps) != 1 || r.sleeps[0].Round(time.Hour) != time.Hour {
		t.Errorf("it has slept %v", r.sleeps)
	}
	r.want(`trace(); watch("silent", null, { count: 1 })`, "frame for power and energy_import", "08:00:00  no reply")
}

func TestInspectShowsEveryTypeAndOrderThatFits(t *testing.T) {
	lines := newRig(t).enter(`inspect(m, 0, 2)`)
	want := []string{
		"address|type|ABCD|BADC|CDAB|DCBA",
		"0 (0x0000)|u16|17250|25155|17250|25155",
		"|s16|17250|25155|17250|25155",
		"|u32|1130551706|1648597721|3650765666|2597937731",
		"|s32|1130551706|1648597721|-644201630|-1697029565",
		"|f32|226.85|9.0e+20|-5.4e+15|-9.0e-23",
		"1 (0x0001)|u16|55706|39641|55706|39641",
		"|s16|-9830|-25895|-9830|-25895",
	}
	if len(lines) != len(want)+1 || !slices.Equal(lines[:len(want)], want) {
		t.Fatal(strings.Join(lines, "\n"))
	}
	if bytes := lines[len(want)]; !strings.Contains(bytes, ": 43 62 D9 9A ") {
		t.Error(bytes)
	}
}

func TestInspectTriesInputRegistersUnlessATableIsNamed(t *testing.T) {
	r := newRig(t)
	if screen := strings.Join(r.enter(`inspect(m, 16, 2)`), "\n"); !strings.Contains(screen, "|f32|NaN|") {
		t.Error(screen)
	}
	r.wantError(`inspect(m, 16, 2, "holding")`, "function 3 is refused")
	r.wantError(`inspect(m, 0, 2, "input")`, "function 4 is refused")
	r.wantError(`inspect(m, 99)`, "function 3 is refused")
	r.wantError(`inspect(m, 0, 2, "coils")`, `the table must be "holding" or "input"`)
}
