package session

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/engine/protocol/protocoltest"
	"meterhost/store/problem"
)

func toyAt(name, bus string, unit int) string {
	return fmt.Sprintf(`meter {"name": %q, "bus": %q, "unit": %d}`, name, bus, unit)
}

const finder = `meter {"name": "finder", "bus": "sim://", "model": "finder-7e"}`

func (r rig) readAll(meters ...string) []api.Reading {
	r.t.Helper()
	request := api.ReadRequest{Meters: meters, Quantities: []string{"energy_import"}}
	readings, err := api.Read.Call(r.t.Context(), r, request)
	if err != nil {
		r.t.Fatal(err)
	}
	return readings
}

func TestReadingsOfSeveralBusesComeInTheOrderAskedFor(t *testing.T) {
	r := newRig(t)
	r.must(toyAt("a1", "toy://a", 1), toyAt("a2", "toy://a", 2), toyAt("b3", "toy://b", 3), finder)
	readings := r.readAll("a2", "b3", "a1", "finder")
	var got []string
	for _, one := range readings[:3] {
		got = append(got, fmt.Sprint(one.Site, "/", one.Meter, " ", one.Serial, " ", one.Values[0].Number))
	}
	if !slices.Equal(got, []string{"mill/a2 toy-2 2", "mill/b3 toy-3 3", "mill/a1 toy-1 1"}) {
		t.Error(got)
	}
	if last := readings[3]; last.Meter != "finder" || len(last.Values) != 1 {
		t.Errorf("%+v", last)
	}
}

func TestAFailureBelongsToItsMeterOrQuantity(t *testing.T) {
	r := newRig(t)
	r.must(toyAt("silent", "toy://a", protocoltest.SilentUnit), toyAt("faulty", "toy://a", protocoltest.FaultyUnit))
	both := r.readAll("silent", "faulty")
	for _, silent := range []api.Reading{both[0], r.readAll("silent")[0]} {
		if silent.Error.Code != problem.Timeout || !silent.Time.Equal(start) || silent.Values != nil {
			t.Errorf("%+v", silent)
		}
	}
	faulty := both[1]
	if faulty.Error != nil || faulty.Errors["power"].Code != problem.BadReply {
		t.Errorf("%+v", faulty)
	}
	if !faulty.Time.Equal(protocoltest.ReadAt) {
		t.Error(faulty.Time)
	}
}

func TestWhatCannotBeReadIsRefused(t *testing.T) {
	r := newRig(t)
	r.must(finder, `meter {"name": "stored"}`)
	r.refuses(`read {"meters": ["finder"], "quantities": ["pwoer"]}`, `"pwoer"`)
	r.refuses(`read {"meters": ["finder", "nobody"]}`, `unknown meter "nobody"`)
	for _, op := range []string{"info", "quantities", "settings"} {
		r.refuses(op+` "stored"`, "stored has no bus")
	}
}

func TestMetersAndModelsDescribeThemselves(t *testing.T) {
	r := newRig(t)
	r.must(finder, toyAt("toy", "toy://a", 1))
	r.gives(`models {}`, `"finder-7e"`)
	r.gives(`quantities "finder"`, `"voltage_l1"`)
	r.gives(`quantities "toy"`, `null`)
	r.gives(`info "toy"`, `{"medium":"heat"}`)
}

// scannedBus finds a device at each unit that no hosted script has.
type scannedBus struct{ *protocoltest.Bus }

func (scannedBus) Scan(_ context.Context, s protocol.Search) (result protocol.ScanResult, _ error) {
	s.Progress("looking")
	for _, unit := range s.Units {
		if address := (protocol.Address{Unit: unit}); !s.Hosted(address) {
			result.Found = append(result.Found, protocol.Found{Bus: s.URL.Shortest(), Address: address})
		}
	}
	return result, nil
}

func (r rig) allowScans() {
	r.toy.WrapBus = func(b *protocoltest.Bus) protocol.Bus { return scannedBus{b} }
}

func TestAScanHasTheSettingsOfTheMetersOnItsBus(t *testing.T) {
	r := newRig(t)
	r.allowScans()
	r.must(toyAt("m", "toy://a?baud=300", 5))
	r.gives(`scan {"bus": "toy://a", "units": [5]}`, `"found":[{"bus":"toy://a?baud=300","unit":5`)
}

func TestAScanThatCannotStartSaysWhy(t *testing.T) {
	r := newRig(t)
	r.refuses(`scan {"bus": "toy://a"}`, "toy://a cannot be scanned: declare its meters by their addresses")
	r.refuses(`scan {"bus": "coil://a"}`, "is not a bus")
	r.refuses(`scan {"bus": "toy://a", "models": ["finder-7e"]}`, "a toy has no model")
	r.refuses(`scan {"bus": "sim://", "models": ["finder-7e"]}`, "sim:// has no meters")
}

func TestAScanAsksOnlyForAddressesThatItsProtocolHas(t *testing.T) {
	r := newRig(t)
	r.allowScans()
	r.refuses(`scan {"bus": "toy://a", "units": [1, 10000]}`, "a toy has no unit 10000")
}
