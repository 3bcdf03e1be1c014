package main

import (
	"strings"
	"testing"

	"meterhost/engine/api"
)

func TestStatusCountsDroppedAlarms(t *testing.T) {
	var out output
	c := &statusCommand{app: &app{out: &out, errOut: &out}}
	c.showRunningSite(api.SiteStatus{Name: "yard", State: api.OK, DroppedAlarms: 3})
	if !strings.Contains(out.String(), "ok, 0 restarts, 3 alarms dropped\n") {
		t.Error(out.String())
	}
}
