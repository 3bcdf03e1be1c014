package data

import (
	"sync"

	"meterhost/store"
	"meterhost/store/reading"
)

// Serials knows each meter's latest serial number. The zero value is ready.
type Serials struct {
	mu     sync.Mutex
	latest map[meterKey]string
}

// meterKey names a meter's readings in the store.
type meterKey struct{ site, meter string }

// SerialChange is a meter that has another serial number than before.
type SerialChange struct {
	Site, Meter string
	Was, Is     string
}

// Changes finds the readings whose serial number is not the meter's previous one. Call it
// before they are stored, since a meter's first is compared with the newest in the store.
func (s *Serials) Changes(db *store.Store, readings []reading.Reading) (changes []SerialChange) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest == nil {
		s.latest = map[meterKey]string{}
	}
	for _, r := range readings {
		if r.Serial == "" {
			continue
		}
		key := meterKey{r.Site, r.Meter}
		was, known := s.latest[key]
		if was == r.Serial {
			continue
		}
		if !known {
			// A store that cannot be read is reported when the readings are stored.
			was, _ = db.LastSerial(r.Site, r.Meter)
		}
		if was != "" && was != r.Serial {
			changes = append(changes, SerialChange{Site: r.Site, Meter: r.Meter, Was: was, Is: r.Serial})
		}
		s.latest[key] = r.Serial
	}
	return changes
}
