package sim

import (
	"strings"
	"testing"

	"meterhost/engine/modbus/frame"
	"meterhost/store/problem"
)

func replay(t *testing.T, reads string) frame.Handler {
	t.Helper()
	capture, err := ParseCapture([]byte(`{"reads": [` + reads + `]}`))
	if err != nil {
		t.Fatal(err)
	}
	return capture.Handler()
}

func TestAReplayAnswersAsTheMeterDid(t *testing.T) {
	h := replay(t, `
		{"function": 3, "address": 0, "count": 3, "words": [9, 9, 9]},
		{"function": 3, "address": 0, "count": 3, "words": [1, 2, 3]},
		{"function": 3, "address": 1, "count": 1, "words": [171]},
		{"function": 3, "address": 8, "count": 2, "exception": 4},
		{"function": 1, "address": 0, "count": 3, "words": [1, 0, 1]}`)
	expectExchanges(t, h, []exchange{
		{"the later of two", 3, 0, 3, "0001 0002 0003", nil},
		{"a register that differs when read alone", 3, 1, 1, "00AB", nil},
		{"a part of the longer read", 3, 1, 2, "0002 0003", nil},
		{"the function that was not used", 4, 0, 3, "0001 0002 0003", nil},
		{"coils", 1, 0, 3, "05", nil},
		{"an exception", 3, 8, 2, "", frame.DeviceFailure},
		{"what was not captured", 3, 2, 2, "", frame.IllegalAddress},
	})
}

func TestAReplayKeepsBothFunctionsApartIfBothWereUsed(t *testing.T) {
	h := replay(t, `
		{"function": 3, "address": 0, "count": 1, "words": [3]},
		{"function": 4, "address": 0, "count": 1, "words": [4]}`)
	expectExchanges(t, h, []exchange{{"holding", 3, 0, 1, "0003", nil}, {"input", 4, 0, 1, "0004", nil}})
}

func TestMistakesInACapture(t *testing.T) {
	for text, want := range map[string]string{
		`{"reads": []}`: "the capture has no reads",
		`{"read": []}`:  `unknown option "read"`,
		`{"reads": [{"function": 6, "count": 1, "words": [1]}]}`: "read 1 needs a function from 1 to 4",
		`{"reads": [{"function": 3, "count": 2, "words": [1]}]}`: "as many words as its count",
	} {
		_, err := ParseCapture([]byte(text))
		if problem.CodeOf(err) != problem.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}
