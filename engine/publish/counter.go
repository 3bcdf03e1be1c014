package publish

import (
	"math"
	"strings"
	"time"

	"meterhost/store/reading"
)

// Floating point serves here only to judge readings. Rates are in the counter's
// units an hour.
const (
	// A rise is taken at once if it is below calmRate or calmFactor times the pace.
	// Later readings can bear out one below the wild limits.
	calmRate, calmFactor = 25, 4
	wildRate, wildFactor = 250, 100
	paceHalfLife         = 7 * 24 * time.Hour

	// A new course is believed after witnesses readings and a wait.
	witnesses = 3
	shortWait = time.Hour
	longWait  = 48 * time.Hour
)

// point is one value of a counter. Time is in Unix milliseconds.
type point struct {
	Time   int64           `json:"t"`
	Number reading.Decimal `json:"n"`
	Serial string          `json:"s,omitempty"`
}

func (p point) until(q point) time.Duration {
	return time.UnixMilli(q.Time).Sub(time.UnixMilli(p.Time))
}

func (p point) sameMeter(q point) bool {
	return p.Serial == q.Serial || p.Serial == "" || q.Serial == ""
}

// rate counts a short step as a minute, since a counter moves in jerks.
func (p point) rate(q point) float64 {
	return q.Number.Sub(p.Number).Float64() / max(p.until(q), time.Minute).Hours()
}

// leadsTo reports whether a counter can go from p to q, with a last digit to spare.
func (p point) leadsTo(q point, rate float64) bool {
	if !p.sameMeter(q) || q.Number.Cmp(p.Number) < 0 {
		return false
	}
	_, expP, _ := p.Number.Parts()
	_, expQ, _ := q.Number.Parts()
	q.Number = q.Number.Sub(reading.FromInt(1, min(expP, expQ, 0)))
	return p.rate(q) <= rate
}

// limits is what is known of a counter beforehand.
type limits struct {
	multiplier, rollover reading.Decimal
	// maxRate is infinite if not known. scale is 1000 for Wh or litres, and 1 for kWh.
	maxRate, scale float64
}

func limitsOf(m reading.Meter, q *reading.Quantity) limits {
	l := limits{multiplier: multiplierOf(m, q), rollover: m.Rollover, maxRate: math.Inf(1), scale: 1}
	if l.rollover.IsZero() {
		l.rollover = m.Rollovers[q.Name]
	}
	for _, unit := range []string{"kWh", "kvarh", "kVAh", "m³"} {
		if shift, err := reading.UnitShift(unit, q.Unit); err == nil {
			l.scale = math.Pow10(shift)
			if strings.HasPrefix(unit, "k") && !m.MaxPower.IsZero() {
				l.maxRate = m.MaxPower.Float64() / 1000 / math.Abs(l.multiplier.Float64()) * l.scale
			}
		}
	}
	return l
}

// counter turns a meter's counter into a total that only rises, and only by
// believable amounts. Home Assistant books any rise of such a sensor as consumption,
// and after any fall the whole new value, so the total runs on across a reset or
// exchange instead of following it.
type counter struct {
	// Good is the last value believed, for which Total stands.
	Good  *point          `json:"good,omitempty"`
	Total reading.Decimal `json:"total"`
	// Pace is the highest recent rate.
	Pace  float32 `json:"pace,omitempty"`
	Doubt *course `json:"doubt,omitempty"`
}

// course is the latest readings that agree with each other but not with Good.
type course struct {
	First point `json:"first"`
	Last  point `json:"last"`
	Count int   `json:"count"`
	// Rate is that of the step to Last. Steady counts the like steps before it.
	Rate   float64 `json:"rate"`
	Steady int     `json:"steady"`
	// Low is when the counter last stood below Good, if it has. A leap counts from then.
	Low int64 `json:"low,omitempty"`
}

// latest returns the last point that was added, if any.
func (c *counter) latest() *point {
	if c.Doubt != nil {
		return &c.Doubt.Last
	}
	return c.Good
}

// redate moves the past to before a time, after the clock was set back.
func (c *counter) redate(before int64) {
	c.Doubt = nil
	if c.Good != nil {
		c.Good.Time = before - 1
	}
}

func (c *counter) calm(l limits) float64 {
	return min(max(calmRate*l.scale, calmFactor*float64(c.Pace)), l.maxRate)
}

func (c *counter) wild(l limits) float64 {
	if !math.IsInf(l.maxRate, 1) {
		return l.maxRate
	}
	return max(wildRate*l.scale, wildFactor*float64(c.Pace))
}

// add judges the next value. It reports whether the total went on across a break.
func (c *counter) add(p point, l limits) (broke bool) {
	if last := c.latest(); p.Number.Sign() < 0 || last != nil && p.Time <= last.Time {
		return false
	}
	d := c.Doubt
	follows := d != nil && d.Last.leadsTo(p, c.calm(l))
	if c.Good == nil {
		c.doubt(p, follows, l)
		if follows {
			c.Good = &p
			c.Total = p.Number.Mul(l.multiplier)
			c.Doubt = nil
		}
		return false
	}
	// Time spent in doubt makes no leap believable. A reading alone has one step's
	// allowance, and two that agree have that of the whole gap up to the first.
	recent := *c.Good
	recent.Time = c.latest().Time
	leapLasts := follows && d.First.Number.Cmp(c.Good.Number) > 0 && c.Good.sameMeter(p)
	if !leapLasts && recent.leadsTo(p, c.calm(l)) || leapLasts && c.Good.leadsTo(d.First, c.calm(l)) {
		c.believe(*c.Good, p, l)
		return false
	}
	faster := c.doubt(p, follows, l)
	if faster && c.Good.leadsTo(p, c.calm(l)) {
		c.believe(*c.Good, p, l)
		return false
	}
	return c.settle(l)
}

// doubt adds p to the course or starts a new one. Three like steps are a load and no
// glitch, and it reports whether they have raised the pace.
func (c *counter) doubt(p point, follows bool, l limits) (faster bool) {
	next := course{First: p, Last: p, Count: 1}
	if last := c.latest(); last != nil {
		next.Rate = min(max(last.rate(p), 0), math.MaxFloat32)
	}
	if d := c.Doubt; d != nil {
		next.Low = d.Low
		if c.Good != nil && d.Last.Number.Cmp(c.Good.Number) < 0 {
			next.Low = d.Last.Time
		}
		if follows {
			next.First, next.Count = d.First, d.Count+1
		}
		if low, high := min(d.Rate, next.Rate), max(d.Rate, next.Rate); high < calmFactor*low {
			next.Steady = d.Steady + 1
			faster = next.Steady >= witnesses-1 && high > c.calm(l) && high <= l.maxRate
			if faster {
				c.Pace = float32(high)
			}
		}
	}
	c.Doubt = &next
	return faster
}

// settle believes the doubted course if it has lasted.
func (c *counter) settle(l limits) (broke bool) {
	good := *c.Good
	first, last := c.Doubt.First, c.Doubt.Last
	wrapped := good
	wrapped.Number = good.Number.Sub(l.rollover)
	fall := good.Number.Sub(first.Number).Float64()
	lasted := first.until(last)
	moved := last.Number != first.Number
	from := first
	ready := moved && lasted >= shortWait
	switch {
	case !good.sameMeter(first):
		ready = true
	case fall < 0:
		good.Time = max(good.Time, c.Doubt.Low)
		ready = ready || lasted >= longWait
		if good.leadsTo(first, c.wild(l)) {
			from = good
		}
	case wrapped.Number.Sign() <= 0 && fall > l.rollover.Float64()/2 && wrapped.leadsTo(first, c.calm(l)):
		from, ready = wrapped, moved
	case fall < c.calm(l) && fall < first.Number.Float64():
		// A slip, or Good was a little high. The counter should soon catch up.
		ready = moved && lasted >= longWait
	}
	if !ready || c.Doubt.Count < witnesses {
		return false
	}
	c.believe(from, last, l)
	return from == first
}

func (c *counter) believe(from, to point, l limits) {
	c.Total = c.Total.Add(to.Number.Sub(from.Number).Mul(l.multiplier))
	faded := float64(c.Pace) * math.Exp2(-float64(c.Good.until(to))/float64(paceHalfLife))
	c.Pace = float32(min(max(faded, from.rate(to)), math.MaxFloat32))
	if to.Serial == "" {
		to.Serial = from.Serial
	}
	c.Good, c.Doubt = &to, nil
}
