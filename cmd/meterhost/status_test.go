package main

import (
	"testing"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
)

func TestStatusShowsARunningSiteInItsZone(t *testing.T) {
	noon := time.Date(2026, 7, 1, 12, 0, 0, 0, time.UTC)
	health := protocol.Health{Requests: 40, Retries: 2, Timeouts: 1, ReplyTime: 0.0125}
	main := api.MeterStatus{Model: "finder-7e", Bus: "sim://", State: api.OK, Polled: true, LastReading: noon}
	main.Name = "main"
	main.Unit = 3
	main.Health = health
	a, out := newTestApp()
	c := &statusCommand{app: a}
	c.showRunningSite(api.SiteStatus{
		Name:          "yard",
		Path:          "yard.js",
		Timezone:      "Europe/Berlin",
		State:         api.OK,
		Restarts:      1,
		DroppedAlarms: 3,
		Meters:        []api.MeterStatus{main, {Name: "spare", Bus: "sim://"}, {Name: "sum"}},
		Polls:         []api.RunStatus{{Cron: "@hourly", State: api.OK, Last: noon, Runs: 7, Missed: 1}},
		Jobs:          []api.RunStatus{{Name: "bill", Cron: "@monthly", State: api.OK, Running: true}},
		Targets:       []api.TargetStatus{{Name: "influx", State: api.Failing, Backlog: 12, Lag: 90, Sent: 5}},
	})
	expectText(t, out.String(), `
site yard (yard.js, Europe/Berlin): ok, 1 restart, 3 alarms dropped

meter  model      unit  state       last reading         requests  retries  timeouts  checksum  late  noise  reply ms
main   finder-7e     3  ok          2026-07-01 14:00:00        40        2         1         0     0      0      12.5
spare                0  not polled  -                           0        0         0         0     0      0       0.0

schedule  cron      state        last                 next  runs  failures  skipped  missed
poll      @hourly   ok           2026-07-01 14:00:00     -     7         0        0       1
job bill  @monthly  ok, running  -                       -     0         0        0       0

target  state    backlog  lag    sent
influx  failing       12  1m30s     5
`)
}
