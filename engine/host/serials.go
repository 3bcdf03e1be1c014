package host

import (
	"meterhost/engine/data"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// checkSerials reports each reading whose serial number is not the meter's previous one.
// It takes the mutex.
func (s *site) checkSerials(readings []reading.Reading) {
	for _, change := range s.serials.Changes(s.host.opened, readings) {
		s.host.mu.Lock()
		s.host.reportExchange(change)
		s.host.mu.Unlock()
	}
}

// reportExchange is no failure: the readings are stored, and bills split at the change.
func (h *Host) reportExchange(r data.SerialChange) {
	const cure = "if the meter was exchanged, `meterhost correct exchange` records its final reading; " +
		"if not, check its bus and unit, since another meter answers there"
	err := problem.New(problem.Conflict, "the serial number has changed from %s to %s", r.Was, r.Is).WithHint(cure)
	h.addIncident(r.Site, "meter", r.Meter, err)
	h.Log.Warn("meter exchanged", "site", r.Site, "meter", r.Meter, "was", r.Was, "is", r.Is, "error", err.Error())
}
