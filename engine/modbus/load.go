package modbus

import (
	"time"

	"meterhost/engine/modbus/busurl"
	"meterhost/engine/modbus/client"
	"meterhost/engine/modbus/meter"
	"meterhost/engine/modbus/sim"
)

// Load is what one reading of a meter takes of its line.
type Load struct {
	Reads []meter.Span
	Time  time.Duration
}

// EstimateLoad plans the reading of some quantities, or with none of all, as a poll would.
// The sample has the table, which depends on the meter's variant.
func EstimateLoad(model *meter.Model, sample *sim.Meter, quantities []string, spec busurl.Spec) Load {
	var replyDelay time.Duration // 0 stands for that of a usual meter on a line
	if spec.Line.Baud == 0 {
		replyDelay = 5 * time.Millisecond // a device on the network, with no line behind it
	}
	cost := client.Estimate(spec, time.Duration(model.Pause)*time.Millisecond, replyDelay)
	table, guards := sample.Table()
	load := Load{Reads: table.Requests(quantities, guards, spec, cost)}
	for _, read := range load.Reads {
		load.Time += cost.Of(read.End - read.Start)
	}
	// Before a meter's first request, the gap between units takes the place of the usual one.
	load.Time += max(0, spec.UnitGap-spec.Gap)
	return load
}
