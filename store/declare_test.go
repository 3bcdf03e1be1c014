package store

import (
	"testing"

	"meterhost/store/problem"
	"meterhost/store/reading"
)

func TestDeclare(t *testing.T) {
	s := open(t)
	add(t, s, at("a", 0, value(power, "1")), at("b", 0, value(power, "1")))
	add(t, s, reading.Reading{Site: "r", Meter: "z", Time: epoch, Values: []reading.Value{value(power, "1")}})
	site := reading.Site{Name: "s", Timezone: "Europe/Berlin"}
	meters := []reading.Meter{
		{Name: "c", Tags: map[string]string{"x": "1", "y": "2"}},
		{Name: "b", Multiplier: reading.FromInt(40, 0)},
	}
	check(t, s.Declare(site, meters))
	commits := s.Health().Commits
	check(t, s.Declare(site, meters))
	if s.Health().Commits != commits {
		t.Error("an unchanged site was written")
	}
	check(t, s.Declare(site, []reading.Meter{{Name: "c", Model: "finder-7e"}}))
	check(t, s.Declare(reading.Site{Name: "s 2"}, []reading.Meter{{Name: "a"}}))
	wantProblem(t, s.Declare(site, []reading.Meter{{Name: "d"}, {Site: "r", Name: "e"}}), problem.Invalid)

	s = reopen(t, s)
	wantJSON(t, must(s.Sites()), `[{"name":"r"},{"name":"s","timezone":"Europe/Berlin"},{"name":"s 2"}]`)
	own := `{"site":"s","name":"a"},{"site":"s","name":"b","multiplier":40},{"site":"s","name":"c","model":"finder-7e"}`
	wantJSON(t, must(s.Meters("s")), "["+own+"]")
	wantJSON(t, must(s.Meters("")), `[{"site":"r","name":"z"},`+own+`,{"site":"s 2","name":"a"}]`)
}
