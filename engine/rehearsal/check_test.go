package rehearsal

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func meter(name, bus string, unit int, model string) string {
	return fmt.Sprintf(`meter {"name": %q, "bus": %q, "unit": %d, "model": %q}`, name, bus, unit, model)
}

func poll(cron, meter string) string {
	return fmt.Sprintf(`poll {"cron": %q, "meters": [%q]}`, cron, meter)
}

// wantProblems checks some scripts, and wants one problem for each of some parts of a message.
func wantProblems(t *testing.T, s scripts, parts ...string) {
	t.Helper()
	_, problems := loaded(t, s).Check()
	if len(problems) != len(parts) {
		t.Fatalf("got %q, want %q", problems, parts)
	}
	for i, part := range parts {
		wantError(t, problems[i], part)
	}
}

func TestLoadIsSummedOverTheSitesOnABus(t *testing.T) {
	loads, problems := loaded(t, scripts{
		"a.js": {
			meter("a", "toy://z", 1, ""), poll("*/10 * * * *", "a"),
			meter("idle", "rtu://y", 1, "finder-7e"),
			meter("pretend", "sim://", 1, "finder-7e"), poll("@daily", "pretend"),
			`meter {"name": "stored"}`,
		},
		"b.js": {meter("b", "toy://z", 2, ""), poll("*/5 * * * *", "b")},
	}).Check()
	want := []Load{
		{Bus: "rtu://y?baud=9600&parity=none", Meters: 1},
		{Bus: "toy://z?baud=2400", Meters: 2, Requests: 4, Round: 40 * time.Second, Share: 20.0/600 + 20.0/300},
	}
	if !slices.Equal(loads, want) || problems != nil {
		t.Error(loads, problems)
	}
}

func TestAPollMustFitItsInterval(t *testing.T) {
	wantProblems(t, scripts{"a.js": {meter("a", "toy://z", 1, ""), poll("*/10 * * * * *", "a")}},
		`a.js: the poll "*/10 * * * * *" needs about 20s on toy://z?baud=2400, and has 10s`)
}

func TestPollsMustFitTogether(t *testing.T) {
	site := []string{meter("a", "toy://z", 1, ""), poll("*/30 * * * * *", "a")}
	wantProblems(t, scripts{"a.js": site, "b.js": site},
		"the polls on toy://z?baud=2400 together need 133% of its time")
}

func TestTwoMetersOfASiteCannotShareAnAddress(t *testing.T) {
	wantProblems(t, scripts{"a.js": {meter("a", "toy://z", 300, ""), meter("b", "toy://z", 300, "")}},
		"a.js: a and b are both unit 300 on toy://z")
}

func TestTwoSitesMayReadOneMeterIfTheyAgreeOnItsModel(t *testing.T) {
	finder := []string{meter("a", "rtu://z", 1, "finder-7e")}
	wantProblems(t, scripts{"a.js": finder, "b.js": finder})
	wantProblems(t, scripts{"a.js": finder, "b.js": {meter("b", "rtu://z", 1, "abb-b23")}},
		"b.js: a and b are both unit 1 on rtu://z")
}

func TestADeviceThatAnswersToEveryUnitHasItsBusToItself(t *testing.T) {
	const bus = "tcp://127.0.0.1:1"
	wantProblems(t, scripts{"a.js": {meter("a", bus, 1, "emu-professional"), meter("b", bus, 2, "")}},
		"a and b are both the device that answers to every unit")
}

func TestSharedAddressesComeFirstAndThenPollsInTheirOrder(t *testing.T) {
	site := []string{
		meter("a", "toy://a", 1, ""), poll("*/30 * * * * *", "a"), poll("*/30 * * * * *", "a"),
		meter("z", "toy://z", 1, ""), poll("*/5 * * * * *", "z"), meter("again", "toy://z", 1, ""),
		meter("b", "toy://b", 1, ""), poll("*/10 * * * * *", "b"),
	}
	wantProblems(t, scripts{"a.js": site}, "are both unit 1", `"*/5 * * * * *"`, `"*/10 * * * * *"`, "together")
}
