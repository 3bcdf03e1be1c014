package billing

import (
	"math"
	"math/rand/v2"
	"time"
)

// load gives a consumer's rate, in kW or m³/h, for one moment after another. Hours is how
// long that rate will last.
type load func(at time.Time, hours float64) float64

// consumer is a kind of thing that a meter measures.
type consumer struct {
	name     string
	quantity string
	// newLoad also returns the most that it ever draws.
	newLoad func(r *rand.Rand) (_ load, most float64)
	// displays are the meters that it may have.
	displays []display
}

// display is a meter's unit, its last digit as a power of ten, and the unit's size in kWh or m³.
type display struct {
	unit     string
	exponent int
	size     float64
}

var (
	electric = []display{{"kWh", -3, 1}, {"kWh", -2, 1}, {"kWh", -1, 1}, {"kWh", 0, 1}, {"Wh", 0, 1e-3}}
	thermal  = []display{{"kWh", 0, 1}, {"MWh", -3, 1e3}, {"MWh", -2, 1e3}, {"GJ", -2, 1e3 / 3.6}, {"Gcal", -3, 1163}}
	liquid   = []display{{"m³", -3, 1}, {"m³", -1, 1}, {"m³", 0, 1}, {"l", 0, 1e-3}}
)

var consumers = []consumer{
	{"flat", "energy_import", flatLoad, electric},
	{"charger", "energy_import", chargerLoad, electric},
	{"works", "energy_import", worksLoad, electric},
	{"holiday home", "energy_import", holidayLoad, electric},
	{"solar", "energy_export", solarLoad, electric},
	{"heat", "heat_energy", heatLoad, thermal},
	{"water", "water_volume", waterLoad, liquid},
}

func between(r *rand.Rand, least, most float64) float64 { return least + r.Float64()*(most-least) }

// spells is something that is on and off for random lengths of time, with the given means in hours.
// It returns the share of a while in which it was on.
func spells(r *rand.Rand, meanOff, meanOn float64) func(hours float64) float64 {
	on := r.Float64() < meanOn/(meanOff+meanOn)
	length := func() float64 {
		if on {
			return meanOn * between(r, 0.3, 1.7)
		}
		return meanOff * r.ExpFloat64()
	}
	left := length()
	return func(hours float64) (share float64) {
		for rest := hours; rest > 0; {
			part := min(rest, left)
			if on {
				share += part / hours
			}
			rest -= part
			left -= part
			if left <= 0 {
				on = !on
				left = length()
			}
		}
		return share
	}
}

// winter is 1 in mid-January and -1 in mid-July.
func winter(at time.Time) float64 { return math.Cos(2 * math.Pi * float64(at.YearDay()-15) / 365) }

func flatLoad(r *rand.Rand) (load, float64) {
	base := between(r, 0.03, 0.25)
	heater := pick(r, 2.0, 3.5, 18)
	cooking := spells(r, 7, 0.5)
	heating := spells(r, 20, 0.15)
	occupied := spells(r, 24*30, 24*300)
	return func(at time.Time, hours float64) float64 {
		use := base*(1+winter(at)/4)*between(r, 0.5, 1.5) + 2.5*cooking(hours) + heater*heating(hours)
		return 0.007 + use*occupied(hours)
	}, heater + 3
}

func chargerLoad(r *rand.Rand) (load, float64) {
	power := pick(r, 3.7, 11, 11, 22, 150)
	standby := pick(r, 0, 0.004)
	meanOff := pick(r, 20.0, 70, 200)
	if power > 100 {
		meanOff = pick(r, 4.0, 20)
	}
	charging := spells(r, meanOff, 35/power)
	return func(_ time.Time, hours float64) float64 { return standby + power*charging(hours) }, power + 0.1
}

func worksLoad(r *rand.Rand) (load, float64) {
	power := pick(r, 40.0, 150, 600, 3000)
	idle := pick(r, 0, 0.03, 0.2)
	open := spells(r, 24*14, 24*200)
	return func(at time.Time, hours float64) float64 {
		share := open(hours)
		weekend := at.Weekday() == time.Saturday || at.Weekday() == time.Sunday
		if weekend || at.Hour() < 6 || at.Hour() >= 18 {
			share = 0
		}
		return power * max(idle, share*between(r, 0.5, 1))
	}, power
}

func holidayLoad(r *rand.Rand) (load, float64) {
	standby := pick(r, 0, 0, 0.01)
	visited := spells(r, 24*45, 24*pick(r, 2.0, 9))
	use, most := flatLoad(r)
	return func(at time.Time, hours float64) float64 { return standby + visited(hours)*use(at, hours) }, most + 0.1
}

func solarLoad(r *rand.Rand) (load, float64) {
	peak := pick(r, 0.8, 9, 90, 750)
	sunny := spells(r, 50, 40)
	return func(at time.Time, hours float64) float64 {
		fromNoon := float64(at.Hour()) + float64(at.Minute())/60 + hours/2 - 12
		sun := math.Cos(fromNoon*math.Pi/12) - 0.35*winter(at)
		return peak * max(sun/1.35, 0) * (0.1 + 0.9*sunny(hours)) * between(r, 0.7, 1)
	}, peak
}

func heatLoad(r *rand.Rand) (load, float64) {
	design := pick(r, 3.0, 9, 120, 900)
	tap := pick(r, 0, 0.05)
	firing := spells(r, 2, 4)
	return func(at time.Time, hours float64) float64 {
		return design * max(0.65*winter(at)+0.3, tap) * firing(hours) * between(r, 0.8, 1)
	}, design
}

func waterLoad(r *rand.Rand) (load, float64) {
	flats := pick(r, 1.0, 1, 4, 60)
	tap := spells(r, 1.5, 0.03)
	bath := spells(r, 60, 0.25)
	home := spells(r, 24*10, 24*120)
	return func(_ time.Time, hours float64) float64 {
		return flats * home(hours) * (0.25*tap(hours) + 0.9*bath(hours))
	}, 1.2 * flats
}
