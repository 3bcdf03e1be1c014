package definition

import (
	"slices"
	"testing"
	"time"
)

func withMeters(t *testing.T) rig {
	r := newRig(t, hosted)
	r.must(
		`meter {"name": "three", "bus": "rtu://a", "model": "eastron-sdm630"}`,
		`meter {"name": "one", "bus": "rtu://a", "model": "eastron-sdm120", "unit": 2}`,
		`meter {"name": "raw", "bus": "rtu://a", "unit": 3}`,
		`meter {"name": "toy", "bus": "toy://b"}`,
		`meter {"name": "stored"}`,
		`meter {"name": "sum", "add": ["one", "toy"]}`,
	)
	return r
}

func TestAPollHasEachMeterOnceUnderItsBus(t *testing.T) {
	r := withMeters(t)
	r.must(`poll {"cron": "0,10 * * * *", "meters": ["three", "toy", "one", "toy"]}`)
	site := r.Site()
	poll := site.Polls[0]
	if len(poll.Meters) != 3 || len(poll.ByBus) != 2 || poll.Interval != 10*time.Minute {
		t.Errorf("%+v", poll)
	}
	onModbus := []*Meter{site.Meter("three"), site.Meter("one")}
	if !slices.Equal(poll.ByBus[onModbus[0].OnBus.Bus], onModbus) {
		t.Error(poll.ByBus)
	}
}

func TestAPollThatCouldNotWorkIsRefused(t *testing.T) {
	r := withMeters(t)
	for _, c := range [][2]string{
		{`[]`, "the poll has no meters"},
		{`["two"]`, `unknown meter "two"`},
		{`["raw"]`, "raw has no model"},
		{`["stored"]`, "stored has no bus"},
		{`["sum"]`, "sum is a virtual meter"},
		{`["three"], "quantities": ["pwoer"]`, `"pwoer"`},
		{`["three", "one"], "quantities": ["voltage_l3"]`, "one (eastron-sdm120) has none of the quantities"},
	} {
		r.refuses(`poll {"cron": "@daily", "meters": `+c[0]+`}`, c[1])
	}
	r.refuses(`poll {"cron": "often", "meters": ["toy"]}`, "often")
}

func TestAMeterWithNoModelMayGiveAnyQuantity(t *testing.T) {
	withMeters(t).must(`poll {"cron": "@daily", "meters": ["toy"], "quantities": ["heat_energy"]}`)
}

func TestAPollKeepsItsKeyWhenItsMetersOrOtherPollsChange(t *testing.T) {
	const daily = `poll {"cron": "@daily", "meters": ["toy"]}`
	old := withMeters(t)
	old.must(daily, daily)
	r := withMeters(t)
	r.must(`poll {"cron": "@hourly", "meters": ["toy"]}`, `poll {"cron": "@daily", "meters": ["one"]}`, daily)
	before := old.Site().Polls
	after := r.Site().Polls
	if before[0].Key == before[1].Key || after[1].Key != before[0].Key || after[2].Key != before[1].Key {
		t.Error(before[0].Key, before[1].Key, after[1].Key, after[2].Key)
	}
}

func TestJobs(t *testing.T) {
	const usual = `job {"name": "usual", "cron": "@daily"}`
	r := newRig(t, hosted)
	r.must(usual, `job {"name": "long", "cron": "@daily", "timeout": "5m", "catchUp": true}`)
	if j := r.Site().Job("usual"); j.Timeout != time.Minute || j.CatchUp {
		t.Errorf("%+v", j)
	}
	if j := r.Site().Job("long"); j.Timeout != 5*time.Minute || !j.CatchUp {
		t.Errorf("%+v", j)
	}
	r.refuses(usual, `there is already a job named "usual"`)
	r.refuses(`job {"name": "", "cron": "@daily"}`, "job")
	r.refuses(`job {"name": "j", "cron": "often"}`, "often")
	r.refuses(`job {"name": "j", "cron": "@daily", "timeout": "0s"}`, `timeout cannot be "0s"`)
	newRig(t, atREPL).must(usual, usual)
}

func TestTargets(t *testing.T) {
	const broker = `target {"url": "mqtt://127.0.0.1:1", "options": {}}`
	r := newRig(t, hosted)
	r.must(broker)
	r.refuses(broker, "the site already publishes to mqtt://127.0.0.1:1")
	r.refuses(`target {"url": "coil://127.0.0.1:1", "options": {}}`, "mqtt")
	r.refuses(`target {"url": "mqtt://127.0.0.1:2", "options": {"colour": 1}}`, "colour")
	if r.Site().Empty() || r.Site().Schedules() != 1 {
		t.Error("a site with only a target has nothing to host")
	}
}
