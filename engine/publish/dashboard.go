package publish

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"meterhost/store/judge"
	"meterhost/store/reading"
)

const (
	// clockSlack is how far from now a reading may be dated and count as just taken.
	clockSlack = 5 * time.Minute
	// startingPoints is how many stored values a counter starts from, when first seen.
	startingPoints = 8
	// judgedPoints is how many stored values on each side bear on the verdict on a step.
	judgedPoints = 200
)

// dashboard follows the feed, and keeps the present value of each sensor for Home
// Assistant, which dates a value by its arrival and so can use no older one.
type dashboard struct {
	config   Config
	counters counters
	devices  map[string]*device
}

// counters has those of a site, by meter and quantity.
type counters map[string]map[string]*counter

// of returns a counter, and adds it if it is new.
func (c counters) of(meter, quantity string) *counter {
	if c[meter] == nil {
		c[meter] = map[string]*counter{}
	}
	if c[meter][quantity] == nil {
		c[meter][quantity] = &counter{}
	}
	return c[meter][quantity]
}

// device is a meter as Home Assistant sees it.
type device struct {
	meter   reading.Meter
	sensors map[string]*sensor
	// touched says that its messages may have changed.
	touched bool
}

// sensor has a counter, or else the latest value of a gauge.
type sensor struct {
	quantity *reading.Quantity
	counter  *counter
	latest   point
}

func newDashboard(c Config, saved counters) *dashboard {
	return &dashboard{config: c, counters: saved, devices: map[string]*device{}}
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
		if err := d.observeReading(ctx, r, corrections, now); err != nil {
			return err
		}
	}
	return nil
}

func (d *dashboard) observeReading(
	ctx context.Context, r reading.Reading, corrections []reading.Correction, now time.Time,
) error {
	dev := d.devices[r.Meter]
	if dev == nil || r.Time.Sub(now) > clockSlack {
		return nil
	}
	dev.touched = true
	for _, v := range r.Values {
		name := v.Quantity.Name
		points := []reading.Point{{Time: r.Time.UnixMilli(), Number: v.Number, Serial: r.Serial}}
		if dev.sensors[name] == nil {
			earlier, err := d.storedPoints(ctx, r, v.Quantity, now)
			if err != nil {
				return err
			}
			points = append(earlier, points...)
			dev.sensors[name] = d.newSensor(r.Meter, v.Quantity)
		}
		rules := judge.NewCounter(dev.meter.At(r.Time), v.Quantity, nil, corrections)
		points, _ = rules.Exclude(points)
		for _, p := range points {
			if err := d.update(ctx, dev, dev.sensors[name], rules, point(p), now); err != nil {
				return err
			}
		}
	}
	return nil
}

// storedPoints returns the values that a new sensor starts from: for a counter some to
// judge its first reading by, and for a gauge the newest.
func (d *dashboard) storedPoints(
	ctx context.Context, first reading.Reading, q *reading.Quantity, now time.Time,
) ([]reading.Point, error) {
	before := now.Add(clockSlack)
	count := 1
	if q.Kind == reading.Counter {
		before = first.Time
		count = startingPoints
	}
	return d.config.Store.Before(ctx, d.config.Site, first.Meter, q.Name, before.UnixMilli(), count)
}

func (d *dashboard) newSensor(meter string, q *reading.Quantity) *sensor {
	s := &sensor{quantity: q}
	if q.Kind == reading.Counter {
		s.counter = d.counters.of(meter, q.Name)
	}
	return s
}

func (d *dashboard) update(
	ctx context.Context, dev *device, s *sensor, rules judge.Counter, p point, now time.Time,
) error {
	// What we have is from the future, and this is from now: the clock was set back.
	setBack := func(known *point) bool {
		fromTheFuture := known != nil && known.Time > now.Add(clockSlack).UnixMilli()
		return fromTheFuture && p.Time >= now.Add(-clockSlack).UnixMilli()
	}
	if s.counter == nil {
		if p.Time > s.latest.Time || setBack(&s.latest) {
			s.latest = p
		}
		return nil
	}
	if setBack(s.counter.latest()) {
		s.counter.redate(p.Time)
	}
	was := s.counter.Good
	stored := func(from int64) ([]reading.Point, error) {
		points, err := d.storedAround(ctx, dev.meter.Name, s.quantity.Name, from, p.Time)
		points, _ = rules.Exclude(points)
		return points, err
	}
	// A step belongs to the time before its reading.
	multiplier := multiplierOf(dev.meter.At(time.UnixMilli(p.Time-1)), s.quantity)
	skipped, err := s.counter.add(p, rules, multiplier, stored)
	if skipped && was != nil {
		d.config.Log.Info(
			"a counter was reset, exchanged or has leapt; its total in Home Assistant runs on without the step",
			"meter", dev.meter.Name, "quantity", s.quantity.Name, "was", was.Number.String(), "is", p.Number.String())
	}
	return err
}

// storedAround returns a counter's readings on either side of one time, and those before another.
func (d *dashboard) storedAround(ctx context.Context, meter, quantity string, from, to int64) ([]reading.Point, error) {
	db, site := d.config.Store, d.config.Site
	before, beforeErr := db.Before(ctx, site, meter, quantity, from, judgedPoints)
	after, afterErr := db.After(ctx, site, meter, quantity, from, judgedPoints)
	latest, latestErr := db.Before(ctx, site, meter, quantity, to, judgedPoints)
	all := slices.Concat(before, after, latest)
	slices.SortFunc(all, func(a, b reading.Point) int { return cmp.Compare(a.Time, b.Time) })
	return slices.Compact(all), errors.Join(beforeErr, afterErr, latestErr)
}

func (d *dashboard) touchAll() {
	for _, dev := range d.devices {
		dev.touched = true
	}
}

// takeTouched returns the devices that have had readings since it was last called.
func (d *dashboard) takeTouched() (devices []*device) {
	for _, name := range slices.Sorted(maps.Keys(d.devices)) {
		if dev := d.devices[name]; dev.touched {
			dev.touched = false
			devices = append(devices, dev)
		}
	}
	return devices
}
