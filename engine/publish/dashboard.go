package publish

import (
	"context"
	"maps"
	"slices"
	"time"

	"meterhost/store/reading"
)

const (
	// clockSlack is how far from now a reading may be dated and count as just taken.
	clockSlack = 5 * time.Minute
	// history is how many stored values a counter starts from, when first seen.
	history = 8
)

// dashboard follows the feed, and keeps the present value of each sensor for Home
// Assistant, which dates a value by its arrival and so can use no older one.
type dashboard struct {
	config   Config
	counters map[string]map[string]*counter
	devices  map[string]*device
}

// device is a meter as Home Assistant sees it.
type device struct {
	meter   reading.Meter
	sensors map[string]*sensor
	touched bool
}

// sensor has a counter, or else the latest value of a gauge.
type sensor struct {
	quantity *reading.Quantity
	counter  *counter
	latest   point
}

func newDashboard(c Config, counters map[string]map[string]*counter) *dashboard {
	return &dashboard{config: c, counters: counters, devices: map[string]*device{}}
}

// observe takes in delivered readings. Seeing one twice changes nothing.
func (d *dashboard) observe(ctx context.Context, batch []reading.Reading) error {
	meters, err := d.config.Store.Meters(d.config.Site)
	if err != nil {
		return err
	}
	corrections, err := d.config.Store.Corrections(d.config.Site)
	if err != nil {
		return err
	}
	for _, m := range meters {
		if d.devices[m.Name] == nil {
			d.devices[m.Name] = &device{sensors: map[string]*sensor{}}
		}
		d.devices[m.Name].meter = m
	}
	now := d.config.Clock.Now()
	for _, r := range batch {
		dev := d.devices[r.Meter]
		if dev == nil || r.Time.Sub(now) > clockSlack {
			continue
		}
		dev.touched = true
		for _, v := range r.Values {
			points := []reading.Point{{Time: r.Time.UnixMilli(), Number: v.Number, Serial: r.Serial}}
			if dev.sensors[v.Quantity.Name] == nil {
				earlier, err := d.addSensor(ctx, dev, v.Quantity, r.Time, now)
				if err != nil {
					return err
				}
				points = append(earlier, points...)
			}
			for _, p := range points {
				if !excluded(corrections, r.Meter, v.Quantity.Name, p.Time) {
					d.update(dev, dev.sensors[v.Quantity.Name], point(p), now)
				}
			}
		}
	}
	return nil
}

// addSensor returns the stored values that the sensor starts from: for a new
// counter some to judge the first by, and for a gauge the newest.
func (d *dashboard) addSensor(ctx context.Context, dev *device, q *reading.Quantity, first, now time.Time) ([]reading.Point, error) {
	name := dev.meter.Name
	before, n := now.Add(clockSlack), 1
	if q.Kind == reading.Counter {
		before, n = first, history
	}
	earlier, err := d.config.Store.Before(ctx, d.config.Site, name, q.Name, before.UnixMilli(), n)
	if err != nil {
		return nil, err
	}
	s := &sensor{quantity: q}
	if q.Kind == reading.Counter {
		if d.counters[name] == nil {
			d.counters[name] = map[string]*counter{}
		}
		if d.counters[name][q.Name] == nil {
			d.counters[name][q.Name] = &counter{}
		}
		s.counter = d.counters[name][q.Name]
	}
	dev.sensors[q.Name] = s
	return earlier, nil
}

func (d *dashboard) update(dev *device, s *sensor, p point, now time.Time) {
	// What we have is from the future, and this is from now: the clock was set back.
	setBack := func(known *point) bool {
		return known != nil && known.Time > now.Add(clockSlack).UnixMilli() && p.Time >= now.Add(-clockSlack).UnixMilli()
	}
	if s.counter == nil {
		if p.Time > s.latest.Time || setBack(&s.latest) {
			s.latest = p
		}
		return
	}
	if setBack(s.counter.latest()) {
		s.counter.redate(p.Time)
	}
	good := s.counter.Good
	if s.counter.add(p, limitsOf(dev.meter, s.quantity)) {
		d.config.Log.Info("a counter was reset, exchanged or has leapt; its total in Home Assistant runs on without the step",
			"meter", dev.meter.Name, "quantity", s.quantity.Name, "was", good.Number.String(), "is", p.Number.String())
	}
}

func excluded(corrections []reading.Correction, meter, quantity string, t int64) bool {
	return slices.ContainsFunc(corrections, func(c reading.Correction) bool {
		from := c.From.UnixMilli()
		return c.Kind == reading.Exclusion && (c.Meter == "" || c.Meter == meter) &&
			from <= t && t < max(c.To.UnixMilli(), from+1) && reading.Match(c.Quantities, quantity) &&
			!c.Spares(meter, t)
	})
}

func (d *dashboard) touchAll() {
	for _, dev := range d.devices {
		dev.touched = true
	}
}

// touched returns the devices that have had readings since it was last called.
func (d *dashboard) touched() (devices []*device) {
	for _, name := range slices.Sorted(maps.Keys(d.devices)) {
		if dev := d.devices[name]; dev.touched {
			dev.touched, devices = false, append(devices, dev)
		}
	}
	return devices
}
