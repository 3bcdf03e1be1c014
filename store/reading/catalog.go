package reading

import (
	"time"
)

// Site is what the store remembers of a site, so that exports need no script.
type Site struct {
	Name string `json:"name"`
	// Timezone is an IANA name. Empty means the machine's zone.
	Timezone string `json:"timezone,omitempty"`
}

// Meter is what the store remembers of a meter besides its readings.
type Meter struct {
	Site  string            `json:"site"`
	Name  string            `json:"name"`
	Model string            `json:"model,omitempty"`
	Tags  map[string]string `json:"tags,omitempty"`
	// Multiplier scales consumption in bills. Zero means 1.
	Multiplier Decimal `json:"multiplier,omitzero"`
	// Rollover is where the counters restart from 0, as the site states it. It
	// overrides Rollovers. Zero means not stated.
	Rollover Decimal `json:"rollover,omitzero"`
	// Rollovers is the same as the driver states it, by quantity.
	Rollovers map[string]Decimal `json:"rollovers,omitempty"`
	// MaxPower is the most the meter can carry, in W after the multiplier. Zero
	// means not stated.
	MaxPower Decimal `json:"maxPower,omitzero"`
	// MaxFlow is the same for a volume, in m³/h.
	MaxFlow Decimal `json:"maxFlow,omitzero"`
	// PolledFrom is when a poll first included the meter, and PolledUntil when
	// the site stopped polling it. Between them it has a row in every bill.
	PolledFrom  time.Time `json:"polledFrom,omitzero"`
	PolledUntil time.Time `json:"polledUntil,omitzero"`
	// Add and Subtract make a virtual meter of others in the same site.
	Add      []Part `json:"add,omitempty"`
	Subtract []Part `json:"subtract,omitempty"`
	// Changes, in order of time, replace the multiplier, the tags and the parts above. See At.
	Changes []Change `json:"changes,omitempty"`
	// Formerly has earlier names, whose readings and corrections are this meter's in bills.
	Formerly []string `json:"formerly,omitempty"`
	// Until is when it was retired, or zero.
	Until time.Time `json:"until,omitzero"`
}

// Virtual reports whether the meter is a sum of others.
func (m Meter) Virtual() bool { return len(m.Add)+len(m.Subtract) > 0 }
