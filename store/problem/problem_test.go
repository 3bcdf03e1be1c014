package problem

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestFromKeepsCodeTextAndHint(t *testing.T) {
	inner := New(Timeout, "no reply: %w", io.EOF).WithHint("check the wiring")
	got := From(fmt.Errorf("main: %w", inner))
	if got.Code != Timeout || got.Message != "main: no reply: EOF" || got.Hint != "check the wiring" {
		t.Errorf("got %+v", got)
	}
	if !errors.Is(got, io.EOF) {
		t.Error("the cause is lost")
	}
	if From(nil) != nil || CodeOf(context.Canceled) != Cancelled || CodeOf(io.EOF) != Failed {
		t.Error("nil, cancelled or foreign errors are coded wrongly")
	}
}

func TestUnknown(t *testing.T) {
	valid := []string{"power", "voltage_l1", "herholdt-m3pro"}
	for name, want := range map[string]string{
		"poewr":      `unknown name "poewr": did you mean "power"?`,
		"Voltage_L1": `unknown name "Voltage_L1": did you mean "voltage_l1"?`,
		"m3pro":      `unknown name "m3pro": did you mean "herholdt-m3pro"?`,
		"zzz":        `unknown name "zzz": use one of herholdt-m3pro, power, voltage_l1`,
	} {
		if got := Unknown("name", name, valid).Error(); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}

func TestUnknownAmongNoneOrMany(t *testing.T) {
	if got := Unknown("site", "a", nil).Error(); got != `unknown site "a": there are none` {
		t.Error(got)
	}
	months := strings.Fields("january february march april may june july august september october november december")
	got := Unknown("month", "octopus-pie", append(months, "undecimber")).Error()
	if got != `unknown month "octopus-pie": the nearest is "october"` {
		t.Error(got)
	}
}

func TestDistance(t *testing.T) {
	for pair, want := range map[[2]string]int{{"", "abc"}: 3, {"kitten", "sitting"}: 3, {"ab", "ba"}: 1} {
		if got := distance(pair[0], pair[1]); got != want {
			t.Errorf("%q: %d, want %d", pair, got, want)
		}
	}
}
