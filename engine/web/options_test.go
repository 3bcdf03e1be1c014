package web

import (
	"strings"
	"testing"

	"meterhost/store/problem"
)

func TestCheck(t *testing.T) {
	for _, c := range []struct {
		options Options
		refusal string
	}{
		{Options{Address: "8080"}, ""},
		{Options{Address: ":8080"}, ""},
		{Options{Address: "LocalHost:8080"}, ""},
		{Options{Address: "127.0.0.2:8080"}, ""},
		{Options{Address: "[::1]:8080"}, ""},
		{Options{Address: "0.0.0.0:8080", Token: testToken}, ""},
		{Options{Address: "meters.example:443", Token: testToken, CertFile: "c", KeyFile: "k"}, ""},
		{Options{Address: "8080", AllowHosts: []string{"Pi.local", "pi:8080"}}, ""},
		{Options{Address: "0.0.0.0:8080"}, "needs a token"},
		{Options{Address: "[::]:8080"}, "needs a token"},
		{Options{Address: "192.0.2.1:8080"}, "needs a token"},
		{Options{Address: "localhost.example:8080"}, "needs a token"},
		{Options{Address: "0:8080"}, "needs a token"},
		{Options{}, "not an address"},
		{Options{Address: "localhost"}, "not an address"},
		{Options{Address: "65536"}, "not an address"},
		{Options{Address: "-1"}, "not an address"},
		{Options{Address: "::1:8080"}, "not an address"},
		{Options{Address: "http://localhost:8080"}, "not an address"},
		{Options{Address: "a b:8080", Token: testToken}, "not an address"},
		{Options{Address: "8080", Token: "0123456789abcde"}, "too easy"},
		{Options{Address: "8080", Token: strings.Repeat("ab", 20)}, "too easy"},
		{Options{Address: "8080", Token: testToken + "\n"}, "cannot carry"},
		{Options{Address: "8080", Token: testToken + "ü"}, "cannot carry"},
		{Options{Address: "8080", Token: strings.Repeat(testToken, 60)}, "longer than"},
		{Options{Address: "8080", CertFile: "c"}, "both"},
		{Options{Address: "8080", KeyFile: "k"}, "both"},
		{Options{Address: "8080", AllowHosts: []string{"*"}}, "not a host name"},
		{Options{Address: "8080", AllowHosts: []string{"https://pi"}}, "not a host name"},
	} {
		err := c.options.Check()
		asWanted := err == nil
		if c.refusal != "" {
			asWanted = problem.CodeOf(err) == problem.Invalid && strings.Contains(err.Error(), c.refusal)
		}
		if !asWanted {
			t.Errorf("%+v: got %v, want %q", c.options, err, c.refusal)
		}
		if err != nil {
			lacks(t, err.Error(), testToken)
		}
	}
}
