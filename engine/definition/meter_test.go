package definition

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/engine/protocol/protocoltest"
)

func TestTheProtocolSaysWhichAddressesThereAre(t *testing.T) {
	r := newRig(t, hosted)
	for bus, usual := range map[string]int{"toy://a": 0, "rtu://b": 1} {
		in := api.Meter{Name: bus[:3], MeterOptions: api.MeterOptions{Bus: bus}}
		out, err := api.AddMeter.Call(t.Context(), r.handlers, in)
		if err != nil || *out.Unit != usual {
			t.Error(bus, out, err)
		}
	}
	r.must(`meter {"name": "high", "bus": "toy://a", "unit": 300}`)
	r.refuses(`meter {"name": "m", "bus": "rtu://b", "unit": 300}`, "from 0 to 255, not 300")
	r.refuses(`meter {"name": "m", "bus": "toy://a", "unit": 10000}`, "a toy has no unit 10000")
}

func TestAFaultyMeterIsRefusedAndOpensNoBus(t *testing.T) {
	r := newRig(t, hosted)
	r.must(`meter {"name": "a"}`)
	longTag := fmt.Sprintf(`"tags": {"note": %q}`, strings.Repeat("x", 4097))
	for _, c := range [][2]string{
		{`"multiplier": 0`, "multiplier must be more than 0, not 0"},
		{`"rollover": -1`, "rollover must be more than 0, not -1"},
		{`"maxPower": 0`, "maxPower must be more than 0"},
		{`"tags": {"": "x"}`, "tag"},
		{longTag, "at most 100 tags of 4096 bytes each"},
		{`"unit": 1`, `the meter "m" has no bus`},
		{`"model": "finder-7e"`, `the meter "m" has no bus`},
		{`"add": ["a"], "bus": "toy://a"`, "a virtual meter has no bus and no rollover"},
		{`"add": ["a"], "rollover": 5`, "a virtual meter has no bus and no rollover"},
		{`"add": ["b"]`, `unknown meter "b"`},
		{`"add": ["a"], "subtract": ["a"]`, "a comes twice in the virtual meter m"},
		{`"bus": "toy://a", "options": {"x": 1}`, "options belong to a model"},
		{`"bus": "coil://a"`, "is not a bus"},
		{`"bus": "toy://a", "model": "finder-7e"`, "a toy has no model"},
		{`"bus": "rtu://a", "model": "finder-7"`, `unknown model "finder-7"`},
		{`"bus": "rtu://a", "model": "finder-7e", "options": {"x": 1}`, "finder-7e: "},
	} {
		r.refuses(`meter {"name": "m", `+c[0]+`}`, c[1])
	}
	r.refuses(`meter {"name": ""}`, "meter")
	r.refuses(`meter {"name": "a"}`, `there is already a meter named "a"`)
	r.wantBuses(0)
	if _, err := r.Meter("m"); err == nil {
		t.Error("the meter is there")
	}
}

func TestAtTheREPLTheLaterMeterHoldsIfItIsSound(t *testing.T) {
	r := newRig(t, atREPL)
	r.must(`meter {"name": "m", "bus": "toy://a"}`, `meter {"name": "m", "bus": "toy://b"}`)
	r.refuses(`meter {"name": "m", "bus": "toy://c", "unit": -1}`, "no unit")
	r.refuses(`meter {"name": "m", "add": ["m"]}`, "m comes twice")
	if m, _ := r.Meter("m"); m.OnBus.Bus.Name != "toy://b" || len(r.Site().Meters) != 1 {
		t.Error(r.Site().Meters)
	}
	r.wantBuses(1)
}

// declared returns what the toy protocol has been told of a meter.
func (r rig) declared(name string) protocol.Declaration {
	return Attached([]*Meter{r.Site().Meter(name)})[0].(*protocoltest.Meter).Declared
}

func TestTheProtocolIsToldThePowerBeforeTheMultiplier(t *testing.T) {
	r := newRig(t, hosted)
	r.must(`meter {"name": "m", "bus": "toy://a", "maxPower": 80000, "multiplier": 40}`)
	if watts := r.declared("m").MaxPower; watts != 2000 {
		t.Error(watts)
	}
}

func TestAMeterOnTheSameBusKnowsItsEarlierVersion(t *testing.T) {
	old := newRig(t, hosted)
	old.must(`meter {"name": "kept", "bus": "toy://a"}`, `meter {"name": "moved", "bus": "toy://a"}`)
	r := old.next(false)
	r.must(
		`meter {"name": "kept", "bus": "toy://a"}`,
		`meter {"name": "moved", "bus": "toy://b"}`,
		`meter {"name": "new", "bus": "toy://a"}`,
	)
	if r.declared("kept").Earlier != old.Site().Meter("kept").OnBus.Meter {
		t.Error("the meter that is kept has lost its earlier version")
	}
	if r.declared("moved").Earlier != nil || r.declared("new").Earlier != nil {
		t.Error("another meter has an earlier version")
	}
}

// writeDriver writes acme.csv into a new folder, from which the draft's paths then start.
func (r rig) writeDriver() (path string) {
	path = filepath.Join(r.t.TempDir(), "acme.csv")
	if err := os.WriteFile(path, []byte("quantity,address,type,unit,function\npower,0,u16,W,3\n"), 0o600); err != nil {
		r.t.Fatal(err)
	}
	r.Begin(filepath.Dir(path), "")
	return path
}

const (
	acmeA = `meter {"name": "a", "bus": "rtu://port", "model": "./acme.csv"}`
	acmeB = `meter {"name": "b", "bus": "rtu://port", "model": "./acme.csv", "unit": 2}`
)

func TestADriverIsLoadedOnceForAScriptAndEachTimeAtTheREPL(t *testing.T) {
	for script, loads := range map[string]int{hosted: 1, atREPL: 2} {
		r := newRig(t, script)
		path := r.writeDriver()
		r.must(acmeA, acmeB)
		if !slices.Equal(r.Files(), slices.Repeat([]string{path}, loads)) {
			t.Errorf("%q has read %q", script, r.Files())
		}
	}
}

func TestARestartKeepsItsDriversAndAReloadReadsThemAgain(t *testing.T) {
	r := newRig(t, hosted)
	path := r.writeDriver()
	r.must(`meter {"name": "stored"}`, `meter {"name": "toy", "bus": "toy://a"}`, acmeA)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	r.next(true).must(acmeA)

	reload := r.next(false)
	reload.refuses(acmeA, "acme.csv")
	if !slices.Equal(reload.Files(), []string{path}) {
		t.Errorf("a missing driver must be watched, and the files are %q", reload.Files())
	}
}

func TestAPathIsNeverTakenForABuiltInName(t *testing.T) {
	r := newRig(t, atREPL)
	p, _, _ := r.config.Buses.Parse("sim://")
	if _, err := r.LoadModel(p, "finder-7e"); err != nil {
		t.Error(err)
	}
	if m, err := r.LoadModel(p, "./finder-7e"); err == nil {
		t.Error(m.Name())
	}
}

func TestAProtocolNeverGetsTheModelOfAnother(t *testing.T) {
	const toy = `meter {"name": "toy", "bus": "toy://b", "model": "finder-7e"}`
	r := newRig(t, hosted)
	r.must(`meter {"name": "m", "bus": "rtu://a", "model": "finder-7e"}`)
	r.refuses(toy, "a toy has no model")
	r.next(true).refuses(toy, "a toy has no model")
}
