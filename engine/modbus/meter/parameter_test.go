package meter_test

import (
	"maps"
	"strings"
	"testing"

	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

var parameters = meter.Parameters{
	"address": {Min: 1, Max: 247},
	"baud":    {Values: []any{9600.0, 115200.0}},
	"code":    {Values: []any{"1", "x"}},
	"sealed":  {Values: []any{true, false}},
	"ip":      {IP: true},
}

func TestParametersAreParsedToTheTypesThatTheyTake(t *testing.T) {
	got, err := parameters.Parse("setting", strings.Fields("address=247 baud=9600 code=1 sealed=true ip=192.0.2.1"))
	want := map[string]any{"address": 247.0, "baud": 9600.0, "code": "1", "sealed": true, "ip": "192.0.2.1"}
	if err != nil || !maps.Equal(got, want) {
		t.Error(got, err)
	}
}

func TestParametersRefuseWhatTheyDoNotTake(t *testing.T) {
	for pairs, want := range map[string]string{
		"address=248":         "address cannot be 248: it takes 1 to 247",
		"address=1.5":         "address cannot be 1.5",
		"address=[1]":         "address cannot be [1]",
		"baud=0":              "it takes 9600, 115200",
		"ip=::1":              "it takes an IPv4 address",
		"ip=0":                "it takes an IPv4 address",
		"bauds=9600":          `unknown setting "bauds"`,
		"address":             "give each once",
		"address=1 address=1": "give each once",
	} {
		_, err := parameters.Parse("setting", strings.Fields(pairs))
		expectError(t, err, problem.Invalid, want)
	}
}
