package host

import (
	"meterhost/store/problem"
	"meterhost/store/reading"
)

// meterKey names a meter's readings in the store.
type meterKey struct{ site, meter string }

// checkSerials reports each reading whose serial number is not the meter's previous one.
// It is called before they are stored, since a meter's first is compared with the newest
// that is stored. It takes the mutex.
func (s *site) checkSerials(readings []reading.Reading) {
	h := s.host
	stored := map[meterKey]string{}
	for _, r := range s.withNoSerialKnown(readings) {
		// A store that cannot be read is reported when the readings are stored.
		serial, _ := h.opened.LastSerial(r.Site, r.Meter)
		stored[meterKey{r.Site, r.Meter}] = serial
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, r := range readings {
		if r.Serial == "" {
			continue
		}
		key := meterKey{r.Site, r.Meter}
		was, known := s.serials[key]
		if !known {
			was = stored[key]
		}
		if was != "" && was != r.Serial {
			h.reportExchange(r, was)
		}
		s.serials[key] = r.Serial
	}
}

func (s *site) withNoSerialKnown(readings []reading.Reading) (unknown []reading.Reading) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	for _, r := range readings {
		if r.Serial != "" && s.serials[meterKey{r.Site, r.Meter}] == "" {
			unknown = append(unknown, r)
		}
	}
	return unknown
}

// reportExchange is no failure: the readings are stored, and bills split at the change.
func (h *Host) reportExchange(r reading.Reading, was string) {
	const cure = "if the meter was exchanged, `meterhost correct exchange` records its final reading; " +
		"if not, check its bus and unit, since another meter answers there"
	err := problem.New(problem.Conflict, "the serial number has changed from %s to %s", was, r.Serial).WithHint(cure)
	h.addIncident(r.Site, "meter", r.Meter, err)
	h.Log.Warn("meter exchanged", "site", r.Site, "meter", r.Meter, "was", was, "is", r.Serial, "error", err.Error())
}
