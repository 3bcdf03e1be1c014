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
	Count  uint64            `json:"count"`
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
		`{"words":1}`:       "words must be a list, not 1",
		`{"count":-1}`:      "count must be a whole number from 0 to 9007199254740991, not -1",
		`{"pair":[1,"2"]}`:  `pair[1] must be a whole number, not "2"`,
		`{"on":`:            "the options cannot be read: unexpected EOF",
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
	err := Decode("", []byte(`{"on":true,"unit":0,"tags":null,"factor":0.1}`), &o)
	if err != nil || !o.On || *o.Unit != 0 || o.Factor.String() != "0.1" {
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

func TestErrorsQuoteNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		`{"tags":{"password":1234}}`:  "tags: password must be text, not a number: put it in quotes",
		`{"on":"mqtt://me:x@broker"}`: "on must be true or false, not text",
		`{"on":{"token":"x"}}`:        "on must be true or false, not an object",
	} {
		if err := Decode("the options", []byte(text), &options{}); err == nil || err.Error() != want {
			t.Errorf("%s: %v", text, err)
		}
	}
	for text, want := range map[string]string{
		`{"on":["x"]}`:             "on must be true or false, not a list",
		`{"tags":{"key: x":true}}`: "tags: … must be text, not true or false",
	} {
		if err := DecodeSecret("the options", []byte(text), &options{}); err == nil || err.Error() != want {
			t.Errorf("%s: %v", text, err)
		}
	}
}
