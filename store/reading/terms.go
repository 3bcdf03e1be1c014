package reading

import (
	"bytes"
	"encoding/json"
	"maps"
	"time"

	"meterhost/store/problem"
)

// Part is a meter in a virtual one. Without a Quantity, each of its counters counts towards
// the one of that name. With one, that counter counts towards energy_import.
type Part struct {
	Meter    string `json:"meter"`
	Quantity string `json:"quantity"`
}

func (p Part) String() string {
	if p.Quantity == "" {
		return p.Meter
	}
	return p.Meter + " (" + p.Quantity + ")"
}

// partObject is a Part without its methods.
type partObject Part

// MarshalJSON writes a part without a quantity as its meter's name.
func (p Part) MarshalJSON() ([]byte, error) {
	if p.Quantity == "" {
		return json.Marshal(p.Meter)
	}
	return json.Marshal(partObject(p))
}

// UnmarshalJSON reads a name or an object.
func (p *Part) UnmarshalJSON(text []byte) error {
	*p = Part{}
	if json.Unmarshal(text, &p.Meter) == nil {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if decoder.Decode((*partObject)(p)) != nil || p.Meter == "" || p.Quantity == "" {
		return problem.Invalidf("%.60s is not a part", text).
			WithHint(`give a meter, or { meter, quantity: "energy_export" }`)
	}
	return nil
}

// Change gives a meter other terms from a time on. What is zero or nil stays as it was.
type Change struct {
	From       time.Time `json:"from"`
	Multiplier Decimal   `json:"multiplier,omitzero"`
	// Tags are merged into the earlier ones.
	Tags map[string]string `json:"tags,omitempty"`
	// An empty list is a change, and so is kept.
	Add      []Part `json:"add,omitzero"`
	Subtract []Part `json:"subtract,omitzero"`
}

// At returns the meter with the terms that are in force at a time, and no changes.
func (m Meter) At(t time.Time) Meter {
	for _, change := range m.Changes {
		if change.From.After(t) {
			break
		}
		if !change.Multiplier.IsZero() {
			m.Multiplier = change.Multiplier
		}
		if len(change.Tags) > 0 {
			tags := map[string]string{}
			maps.Copy(tags, m.Tags)
			maps.Copy(tags, change.Tags)
			m.Tags = tags
		}
		if change.Add != nil {
			m.Add = change.Add
		}
		if change.Subtract != nil {
			m.Subtract = change.Subtract
		}
	}
	m.Changes = nil
	return m
}

// RetiredAt reports whether the meter is no longer billed at a time.
func (m Meter) RetiredAt(t time.Time) bool { return !m.Until.IsZero() && !t.Before(m.Until) }

// Successors maps each former name of some meters to the name that followed it.
type Successors map[string]string

// SuccessorsOf collects the former names of a site's meters.
func SuccessorsOf(meters []Meter) Successors {
	s := Successors{}
	for _, m := range meters {
		for _, former := range m.Formerly {
			s[former] = m.Name
		}
	}
	return s
}

// Latest returns what a meter is called today. It may have been renamed several times.
func (s Successors) Latest(name string) string {
	for range len(s) {
		successor, renamed := s[name]
		if !renamed {
			break
		}
		name = successor
	}
	return name
}
