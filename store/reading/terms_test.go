package reading

import (
	"encoding/json"
	"testing"
	"time"
)

func TestTermsSurviveJSON(t *testing.T) {
	const parts = `"add":["main",{"meter":"roof","quantity":"energy_export"}]`
	const before = `{"site":"s","name":"sum","tags":{"a":"1"},` + parts + `,"subtract":["flat"]`
	const after = `{"site":"s","name":"sum","tags":{"a":"1","b":"2"},"multiplier":2,` + parts
	const changes = `"changes":[{"from":"2026-10-15T00:00:00Z","multiplier":2,"tags":{"b":"2"},"subtract":[]}]`
	const stored = before + "," + changes + "}"
	var m Meter
	if err := json.Unmarshal([]byte(stored), &m); err != nil {
		t.Fatal(err)
	}
	change := time.Date(2026, 10, 15, 0, 0, 0, 0, time.UTC)
	for want, meter := range map[string]Meter{
		stored:       m,
		before + "}": m.At(change.Add(-time.Second)),
		after + "}":  m.At(change),
	} {
		if got, _ := json.Marshal(meter); string(got) != want {
			t.Errorf("\n got %s\nwant %s", got, want)
		}
	}
}

func TestAPartIsANameOrHasBothFields(t *testing.T) {
	for _, text := range []string{`7`, `{"meter":"a"}`, `{"quantity":"b"}`, `{"meter":"a","quantity":"b","sign":1}`} {
		if json.Unmarshal([]byte(text), new(Part)) == nil {
			t.Errorf("%s is taken for a part", text)
		}
	}
}

func TestSuccessors(t *testing.T) {
	s := SuccessorsOf([]Meter{{Name: "b", Formerly: []string{"a"}}, {Name: "c", Formerly: []string{"b"}}})
	if s.Latest("a") != "c" || s.Latest("c") != "c" || s.Latest("other") != "other" {
		t.Errorf("got %v", s)
	}
}
