package publish

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"meterhost/store/reading"
)

// maxAge keeps imported history from being shown as the present.
const maxAge = 48 * time.Hour

// messages returns the discovery message and the state of each of a meter's sensors.
func (d *device) messages(t topics, prefix string, now time.Time) []message {
	var configs, states []message
	id := "meterhost_" + digest(t.meter(d.meter.Name))
	for _, name := range slices.Sorted(maps.Keys(d.sensors)) {
		s := d.sensors[name]
		configTopic := prefix + "/sensor/" + id + "/" + name + "/config"
		configs = append(configs, retainedMessage(configTopic, d.config(t, id, s.quantity)))
		value, from := s.state(d.meter)
		if from != nil && now.Sub(time.UnixMilli(from.Time)) <= maxAge {
			states = append(states, retainedMessage(t.state(d.meter.Name, name), value.Append(nil)))
		}
	}
	return append(configs, states...)
}

// state returns what a sensor shows, and the point that this comes from or nil.
func (s *sensor) state(m reading.Meter) (value reading.Decimal, from *point) {
	if s.counter != nil {
		return s.counter.Total, s.counter.Good
	}
	return s.latest.Number.Mul(multiplierOf(m.At(time.UnixMilli(s.latest.Time)), s.quantity)), &s.latest
}

// unitSpellings has the units that Home Assistant writes otherwise than we do.
var unitSpellings = map[string]string{
	"l": "L", "l/h": "L/h", "l/min": "L/min", "l/s": "L/s", "m3": "m³", "m3/h": "m³/h",
}

// config returns the discovery message of one sensor.
func (d *device) config(t topics, id string, q *reading.Quantity) []byte {
	type object = map[string]any
	device := object{"identifiers": []string{id}, "name": d.meter.Site + " " + d.meter.Name}
	if d.meter.Model != "" {
		device["model"] = d.meter.Model
	}
	config := object{
		"name":              title(q.Name),
		"unique_id":         id + "_" + q.Name,
		"device":            device,
		"state_topic":       t.state(d.meter.Name, q.Name),
		"state_class":       "measurement",
		"availability":      []object{{"topic": t.status()}, {"topic": t.meterStatus(d.meter.Name)}},
		"availability_mode": "all",
	}
	if q.Kind == reading.Counter {
		config["state_class"] = "total_increasing"
	}
	unit := cmp.Or(unitSpellings[q.Unit], q.Unit)
	if unit != "" {
		config["unit_of_measurement"] = unit
	}
	if class := deviceClass(q, unit); class != "" {
		config["device_class"] = class
	}
	text, _ := json.Marshal(config) // it holds only text
	return text
}

// deviceClass names a class only for units that Home Assistant has long allowed in
// it, since it drops a sensor with any other. Only counters get the classes that
// its energy dashboard adds up.
func deviceClass(q *reading.Quantity, unit string) string {
	switch {
	case unit == "s" || unit == "min" || unit == "h":
		return "duration"
	case q.Kind == reading.Counter:
		return counterClass(q.Name, unit)
	case unit == "" && q.Kind == reading.Gauge && isPowerFactor(q.Name):
		return "power_factor"
	}
	return gaugeClasses[unit]
}

var gaugeClasses = map[string]string{
	"W": "power", "kW": "power", "var": "reactive_power", "VA": "apparent_power",
	"V": "voltage", "mV": "voltage", "A": "current", "mA": "current", "Hz": "frequency",
	"°C": "temperature", "°F": "temperature",
	"Pa": "pressure", "kPa": "pressure", "bar": "pressure", "mbar": "pressure",
}

func counterClass(name, unit string) string {
	switch unit {
	case "Wh", "kWh", "MWh", "MJ", "GJ":
		return "energy"
	case "m³", "ft³", "L", "gal":
		words := strings.Split(name, "_")
		if slices.Contains(words, "water") {
			return "water"
		}
		if slices.Contains(words, "gas") && unit != "gal" {
			return "gas"
		}
		return "volume"
	}
	return ""
}

func isPowerFactor(name string) bool {
	if strings.HasPrefix(name, "cos_phi") {
		return true
	}
	return strings.HasPrefix(name, "power_factor") && !strings.Contains(name, "sector")
}

// multiplierOf returns the meter's multiplier for what it scales: consumption and
// power. How it divides between current and voltage is not known.
func multiplierOf(m reading.Meter, q *reading.Quantity) reading.Decimal {
	scaled := q.Kind == reading.Counter && q.Name != "operating_time" && q.Name != "power_failures"
	switch strings.TrimLeft(q.Unit, "mkMG") { // without its prefix
	case "W", "var", "VA", "Wh", "varh", "VAh":
		scaled = true
	}
	if !scaled || m.Multiplier.IsZero() {
		return reading.FromInt(1, 0)
	}
	return m.Multiplier
}

// title turns energy_import_l1 into "Energy import L1".
func title(quantity string) string {
	words := strings.Split(quantity, "_")
	for i, word := range words {
		if i == 0 {
			words[i] = strings.ToUpper(word[:1]) + word[1:]
		} else if len(word) <= 2 || word == "thd" {
			words[i] = strings.ToUpper(word)
		}
	}
	return strings.Join(words, " ")
}
