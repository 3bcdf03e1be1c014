package strict

import (
	"testing"

	"meterhost/store/reading"
)

type inner struct {
	On bool `json:"on"`
}

type options struct {
	inner
	Unit   *uint8            `json:"unit"`
	Tags   map[string]string `json:"tags"`
	Words  []uint16          `json:"words"`
	Pair   [2]int            `json:"pair"`
	Factor reading.Decimal   `json:"factor"`
}

func TestNothingIsCoerced(t *testing.T) {
	for text, want := range map[string]string{
		`{"Unit":1}`:        `unknown option "Unit": did you mean "unit"?`,
		`{"unit":256}`:      "unit must be a whole number from 0 to 255, not 256",
		`{"unit":"1"}`:      `unit must be a whole number from 0 to 255, not "1"`,
		`{"on":1}`:          "on must be true or false, not 1",
		`{"words":[1,-1]}`:  "words[1] must be a whole number from 0 to 65535, not -1",
		`{"words":[1.5]}`:   "words[0] must be a whole number from 0 to 65535, not 1.5",
		`{"words":[null]}`:  "words[0] is missing",
		`{"pair":[1]}`:      "pair must be a list of 2, not [1]",
		`{"tags":{"a":1}}`:  "tags: a must be text, not 1",
		`{"factor":"1,5"}`:  `factor: "1,5" is not a number`,
		`["not an object"]`: `the options must be an object, not ["not an object"]`,
	} {
		if err := Decode("the options", []byte(text), &options{}); err == nil || err.Error() != want {
			t.Errorf("%s: %v", text, err)
		}
	}
	var o options
	if err := Decode("", []byte(`{"on":true,"unit":0,"tags":null,"factor":0.1}`), &o); err != nil || !o.On || *o.Unit != 0 || o.Factor.String() != "0.1" {
		t.Errorf("%+v, %v", o, err)
	}
}

func TestDepthLeavesOutWhatIsInText(t *testing.T) {
	for text, want := range map[string]int{`1`: 0, `[[],{"a":[]},[]]`: 3, `["[[","\"[["]`: 1, `["\\",[]]`: 2} {
		if got := Depth(text); got != want {
			t.Errorf("%s: %d, want %d", text, got, want)
		}
	}
}
