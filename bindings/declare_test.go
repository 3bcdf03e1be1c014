package bindings

import (
	"slices"
	"strings"
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

func TestSiteSetsTheNameAndTheZoneOfDates(t *testing.T) {
	r := newRig(t, nil)
	if r.Site() != "yard" {
		t.Errorf("the default name is %q", r.Site())
	}
	r.wantCall(`site({ name: "mill", timezone: "Asia/Tokyo" })`, "site", `{"name":"mill","timezone":"Asia/Tokyo"}`)
	if r.Site() != "mill" || r.Zone().String() != "Asia/Tokyo" {
		t.Errorf("the site is %s in %s", r.Site(), r.Zone())
	}
	r.wantValue(`new Date("2026-01-01T00:00:00Z").getHours()`, "9")
}

func TestMetersAreKeptInTheirOrder(t *testing.T) {
	r := newRig(t, nil)
	r.wantValue(`m`, `{ name: "m", bus: "sim://", unit: 3, model: "acme", tags: {} }`)
	r.wantCall(`meter("a", { add: [m], tags: { floor: "1" } })`, "meter", `{"name":"a","add":["m"]}`)
	r.wantValue(`meter("a")`, `{ name: "a", tags: { floor: "1" } }`)
	r.wantValue(`meter("m", {}); meters().map((one) => one.name)`, `["m", "a"]`)
	r.wantValue(`m.name = "other"; m.name`, `"m"`)
	if !slices.Equal(r.MeterNames(), []string{"m", "a"}) || !r.IsMeter(r.MeterNamed("a")) || r.MeterNamed("b") != nil {
		t.Errorf("the meters are %v", r.MeterNames())
	}
}

func TestTheDefaultBusIsOnlyForRealMetersThatNameNone(t *testing.T) {
	r := newRigWith(t, Config{DefaultBus: "sim://default"}, nil)
	r.wantCall(`meter("a", {})`, "meter", `{"bus":"sim://default"}`)
	r.wantCall(`meter("b", { bus: "sim://own" })`, "meter", `{"bus":"sim://own"}`)
	r.wantCall(`meter("c", { subtract: ["a"] })`, "meter", `{"bus":null}`)
}

func TestPollTakesMetersAndQuantitiesSinglyOrInLists(t *testing.T) {
	r := newRig(t, nil)
	r.wantCall(`poll("@daily", m)`, "poll", `{"cron":"@daily","meters":["m"],"quantities":null}`)
	r.wantCall(`poll("@daily", [m, "n"], { quantities: "power" })`, "poll",
		`{"meters":["m","n"],"quantities":["power"]}`)
}

func TestAJobGetsItsNameAndDueTime(t *testing.T) {
	r := newRig(t, nil)
	r.wantCall(`schedule("a", "@daily", () => {})`, "job", `{"name":"a","cron":"@daily","catchUp":false}`)
	r.wantCall(`schedule("b", "@daily", { catchUp: true, timeout: "5m" }, (run) => console.warn(run))`,
		"job", `{"name":"b","catchUp":true,"timeout":"5m"}`)
	due := time.Date(2026, 10, 1, 0, 5, 0, 0, time.UTC)
	if err := r.runJob(t.Context(), api.JobRun{Name: "b", Due: due}); err != nil {
		t.Fatal(err)
	}
	const want = `log {"level":"warn","text":"{ name: \"b\", due: 2026-10-01T00:05:00Z }","job":"b"}`
	if got := r.host.calls[1]; got != want {
		t.Error(got)
	}
}

func TestPublishFindsItsFilesBesideTheScript(t *testing.T) {
	r := newRig(t, nil)
	r.wantCall(`publish("mqtt://broker", { ca: "ca.pem", key: "/etc/key.pem", topic: "t" })`, "target",
		`{"url":"mqtt://broker","options":{"ca":"sites/ca.pem","key":"/etc/key.pem","topic":"t"}}`)
	if err := r.wantError(`publish(["hunter2"])`, "the URL must be text"); strings.Contains(err.Error(), "hunter2") {
		t.Error(err.Error())
	}
}

func TestEachHookIsCalledEvenAfterOneHasFailed(t *testing.T) {
	r := newRig(t, nil)
	r.mustRun(`var told = [];
		onError(() => { throw new Error("the first hook failed") });
		onError((alarm) => told.push(alarm));
		onRecover((alarm) => told.push(alarm));`)
	alarm := api.Alarm{Kind: "meter", Name: "m", Time: time.Unix(0, 0), Error: problem.New(problem.Timeout, "no reply")}
	if err := r.notify(t.Context(), alarm); err == nil || err.Error() != "the first hook failed" {
		t.Error(err)
	}
	alarm.Error = nil
	if err := r.notify(t.Context(), alarm); err != nil {
		t.Error(err)
	}
	const common = `site: "yard", kind: "meter", name: "m", time: 1970-01-01T00:00:00Z`
	r.wantValue(`told`, `[{ `+common+`, code: "timeout", message: "no reply" }, { `+common+` }]`)
}

func TestAJobCannotAddAHook(t *testing.T) {
	r := newRig(t, nil)
	r.mustRun(`schedule("late", "@daily", () => onError(() => {}))`)
	if err := r.runJob(t.Context(), api.JobRun{Name: "late"}); problem.CodeOf(err) != problem.Invalid {
		t.Error(err)
	}
	r.mustRun(`onError(() => {})`)
}

func TestWrongDeclarationsAreRefused(t *testing.T) {
	newRig(t, nil).wantRefusals(map[string]string{
		`site()`:                                   "the argument of site() is missing",
		`site({ timezone: undefined })`:            "timezone is undefined",
		`meter("n")`:                               `unknown meter "n"`,
		`meter("n", { unit: undefined })`:          "unit is undefined",
		`meter("n", { unit: "3" })`:                "unit must be a whole number",
		`meter("n", {}, {})`:                       "too many arguments",
		`meter("n", { baud: 9600 })`:               "it belongs in the bus",
		`poll("@daily", m, { quantities: [] })`:    "the list of quantities is empty",
		`schedule("@daily", () => {})`:             "the job lacks its name, cron line or function",
		`schedule("a", "@daily", () => {}, {})`:    "the job lacks its name, cron line or function",
		`schedule("a", "@daily", function* () {})`: "a generator would never run",
		`onRecover("tell")`:                        "a hook takes a function",
	})
}
