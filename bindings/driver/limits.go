package driver

import (
	"time"

	"meterhost/engine/modbus/meter"
	"meterhost/store/problem"
)

// Limits on one step of a driver.
const (
	// maxComputing is for all of a step's JavaScript together, and for a file's top level.
	maxComputing = 5 * time.Second
	// maxRequests counts the calls of io.
	maxRequests = 2000
	// maxChargeForAnswer is the most that an answered request counts as waiting, since a
	// slow meter is not the driver's fault.
	maxChargeForAnswer = time.Second
	// maxData is the most JSON that a step may return, or pass to one call of io.
	// Facts are kept for as long as their meter, so it is small.
	maxData = 256 << 10
	// maxTableData is in place of that for what describes all of a meter's registers.
	maxTableData = 4 << 20
)

// maxWaiting returns how long a step may wait in all, while it holds its bus.
func maxWaiting(step meter.Step) time.Duration {
	if step == meter.StepConfigure || step == meter.StepCommand {
		return 2 * time.Minute // a meter may restart after a write
	}
	return 30 * time.Second
}

func maxResult(step meter.Step) int {
	if step == meter.StepTable || step == meter.StepImage || step == meter.StepWrite {
		return maxTableData
	}
	return maxData
}

func computedTooLong() error {
	return problem.New(problem.Limit, "the driver ran for more than %v", maxComputing).
		WithHint("look for an endless loop, or a regular expression that backtracks")
}

// checkSize refuses JSON of more than limit bytes.
func checkSize(what string, data []byte, limit int) error {
	if len(data) <= limit {
		return nil
	}
	return problem.New(problem.Limit, "%s has more than %d KB as JSON", what, limit>>10).
		WithHint("look for a list or text that keeps growing")
}
