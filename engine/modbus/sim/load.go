package sim

import (
	"math"
	"math/rand/v2"
	"time"
)

// A load is a sum of sine waves, so its energy at any time is an integral in
// closed form. Counters then rise with no state, agree with the power, and carry
// on where they should after a restart or in virtual time.

// Times are in seconds.
const (
	minute = 60.0
	hour   = 60 * minute
	day    = 24 * hour
	// The pattern repeats after cycleDays.
	cycleDays = 35
	// Tariff 1 runs from 06:00 to 22:00 UTC.
	dayFrom  = 6 * hour
	dayUntil = 22 * hour
)

// installed is when every simulated meter started to count.
var installed = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// wave has its amplitude as a share of the mean, its speed in radians a second, and its phase in radians.
type wave struct{ amplitude, speed, phase float64 }

type load struct {
	// mean is in W, over all phases.
	mean  float64
	waves []wave
	// dayTariff[n] is the energy of tariff 1 in the first n days of a cycle.
	dayTariff [cycleDays + 1]float64
}

// newLoad returns a load whose mean is within 40 % of the given one. The amplitudes add up to
// less than 1, so the power is always positive.
func newLoad(seed uint64, mean float64) *load {
	random := rand.New(rand.NewPCG(seed, 3))
	l := &load{mean: mean * (0.6 + 0.8*random.Float64())}
	add := func(amplitude float64, perCycle int, phase float64) {
		l.waves = append(l.waves, wave{amplitude, 2 * math.Pi * float64(perCycle) / (cycleDays * day), phase})
	}
	anyPhase := func() float64 { return 2 * math.Pi * random.Float64() }
	add(0.38, cycleDays, -2.2+random.Float64()/2)  // low at night
	add(0.2, 2*cycleDays, -2.4+random.Float64()/2) // morning and evening peaks
	add(0.1, cycleDays/7, anyPhase())              // the week
	// The rest look like noise, from days down to a minute.
	add(0.07, 11, anyPhase())
	add(0.08, 13*cycleDays+3, anyPhase())
	add(0.05, 109*cycleDays+1, anyPhase())
	add(0.02, 1831*cycleDays, anyPhase())
	for n := range cycleDays {
		start := float64(n) * day
		l.dayTariff[n+1] = l.dayTariff[n] + l.integral(start+dayUntil) - l.integral(start+dayFrom)
	}
	return l
}

// power is in W at t seconds after installation.
func (l *load) power(t float64) float64 {
	share := 1.0
	for _, w := range l.waves {
		share += w.amplitude * math.Sin(w.speed*t+w.phase)
	}
	return l.mean * share
}

// integral is the Wh since installation.
func (l *load) integral(t float64) float64 {
	seconds := t
	for _, w := range l.waves {
		seconds += w.amplitude * (math.Cos(w.phase) - math.Cos(w.speed*t+w.phase)) / w.speed
	}
	return l.mean * seconds / hour
}

// energy returns the Wh of the two tariffs. The one that is not running is worked out from the
// time at which it stopped, so that it stands exactly still.
func (l *load) energy(t float64) [2]float64 {
	days := int(t / day)
	midnight := float64(days) * day
	cycles := float64(days / cycleDays)
	dayTariffAfter := func(daysOfCycle int) float64 { return l.dayTariff[daysOfCycle] + cycles*l.dayTariff[cycleDays] }
	untilYesterday := dayTariffAfter(days % cycleDays)
	switch {
	case t < midnight+dayFrom:
		return [2]float64{untilYesterday, l.integral(t) - untilYesterday}
	case t < midnight+dayUntil:
		night := l.integral(midnight+dayFrom) - untilYesterday
		return [2]float64{l.integral(t) - night, night}
	}
	untilToday := dayTariffAfter(days%cycleDays + 1)
	return [2]float64{untilToday, l.integral(t) - untilToday}
}

func tariffAt(t float64) float64 {
	if timeOfDay := math.Mod(t, day); timeOfDay >= dayFrom && timeOfDay < dayUntil {
		return 1
	}
	return 2
}
