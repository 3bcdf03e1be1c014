package judge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"meterhost/store/reading"
)

func decimal(text string) reading.Decimal {
	d, err := reading.ParseDecimal(text)
	if err != nil {
		panic(err)
	}
	return d
}

// series reads values that are a step apart. "0*9" is nine zeros, "5+9" is 5, 6 … 13, and
// "5/A" has a serial number.
func series(text string, step int64) (points []point) {
	for _, word := range strings.Fields(text) {
		word, serial, _ := strings.Cut(word, "/")
		value, count := word, 1
		if i := strings.IndexAny(word, "*+"); i > 0 {
			value = word[:i]
			count, _ = strconv.Atoi(word[i+1:])
		}
		for i := range int64(count) {
			p := point{Time: int64(len(points)) * step, Number: decimal(value), Serial: serial}
			if strings.Contains(word, "+") {
				p.Number = p.Number.Add(reading.FromInt(i, 0))
			}
			points = append(points, p)
		}
	}
	return points
}

// columns is a Source with one meter.
type columns struct {
	points map[string][]point
	loaded int
	err    error
}

func (c *columns) give(points []point) ([]point, error) {
	c.loaded += len(points)
	return slices.Clone(points), c.err
}

func (c *columns) Points(_ context.Context, _, _, name string, from, to int64, _ []point) ([]point, error) {
	all := c.points[name]
	return c.give(all[firstAt(all, from):firstAt(all, to)])
}

func (c *columns) Before(_ context.Context, _, _, name string, t int64, n int) ([]point, error) {
	all := c.points[name][:firstAt(c.points[name], t)]
	return c.give(all[max(len(all)-n, 0):])
}

func (c *columns) After(_ context.Context, _, _, name string, t int64, n int) ([]point, error) {
	all := c.points[name][firstAt(c.points[name], t):]
	return c.give(all[:min(len(all), n)])
}

var edgeNames = [...]string{"", " reset", " exchange", " contradicted", " recorded", " roll-over"}

// inShort gives each story as its runs and how they end, how many readings it ignores, and what it assumes.
func inShort(stories []*Story) string {
	var all []string
	for _, s := range stories {
		var parts []string
		for _, r := range s.Runs {
			first, last := s.Points[r.First].Number, s.Points[r.Last].Number
			parts = append(parts, fmt.Sprintf("%s..%s%s", first, last, edgeNames[r.Closes.Kind]))
		}
		if len(s.Ignored) > 0 {
			parts = append(parts, fmt.Sprint(len(s.Ignored), " ignored"))
		}
		for _, d := range s.Doubts {
			parts = append(parts, "if "+d.If)
			if !d.Extra.IsZero() {
				parts = append(parts, d.Extra.String())
			}
		}
		all = append(all, strings.Join(parts, ", "))
	}
	return strings.Join(all, " | ")
}

func energy(name string) *reading.Quantity {
	q, _ := reading.Lookup(name)
	return q
}

func TestStories(t *testing.T) {
	rolling := reading.Meter{Rollover: decimal("1000")}
	for _, c := range []struct {
		name, values, want string
		meter              reading.Meter
		step               int64
	}{
		{name: "no readings"},
		{name: "healthy", values: "10+5 14*3 15", want: "10..15"},
		{name: "a dip", values: "500+3 0 0 505+2", want: "500..506, 2 ignored"},
		{name: "a spike", values: "500+3 9000 9001 505+2", want: "500..506, 2 ignored"},
		{name: "garbage", values: "500+3 70000 3 9999 506+2", want: "500..507, 3 ignored"},
		{name: "zeros at the end", values: "500+3 0 0", want: "500..502, 2 ignored"},
		{name: "a reset", values: "500+3 0.5+3", want: "500..502 reset, 0.5..2.5"},
		{name: "a roll-over", values: "997+3 0.5+3", meter: rolling, want: "997..999 roll-over, 0.5..2.5"},
		{
			name: "a leap", values: "10+3 912+3",
			want: "10..914 | 10..914, if the meter was exchanged or misread, -900",
		},
		{
			name: "a stray last value", values: "10+3 90001",
			want: "10..12, 1 ignored | 10..90001, if that reading is right",
		},
		{
			name: "a digit too many at the end", values: "1000 1300 1600 19000", step: 30 * day,
			want: "1000..19000 | 1000..19000, if a reading is wrong, -17100",
		},
		{
			name: "room for a turn", values: "10 20", step: 30 * day,
			meter: reading.Meter{Rollover: decimal("1000"), MaxPower: decimal("9000")},
			want:  "10..20 | 10..20, if it rolled over unseen, 1000",
		},
		{name: "a large load that keeps its pace", values: "0 701 1399 2103 2800", want: "0..2800"},
		{name: "one tick of a coarse counter", values: "77 78", step: second, want: "77..78"},
		{name: "another meter answers", values: "10+3/A 21/B 14+2/A", want: "10..15, 1 ignored"},
		{name: "an exchange", values: "10+3/A 13+2/B", want: "10..12 exchange, 13..14"},
		{name: "an exchange before its serial", values: "10+3/A 13 700 701/B", want: "10..13 exchange, 700..701"},
		{
			name: "a freeze and its catching up", values: "10+4 13*99 113+3",
			want: "10..115, 99 ignored | 10..115, if the leap is false, if the meter was exchanged or misread, -100",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			points := series(c.values, cmp.Or(c.step, hour))
			before := slices.Clone(points)
			got := inShort(NewCounter(c.meter, energy("energy_import"), nil, nil).Stories(points))
			if got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
			if !slices.Equal(points, before) {
				t.Error("the readings were changed")
			}
		})
	}
}

// load judges the first of some quantities, each a name, a unit and hourly values.
func load(t *testing.T, from, to int64, corrections []reading.Correction, texts ...string) ([]*Story, *columns) {
	t.Helper()
	source := &columns{points: map[string][]point{}}
	stored := map[string]*reading.Quantity{}
	for _, text := range texts {
		words := strings.SplitN(text, " ", 3)
		stored[words[0]] = &reading.Quantity{Name: words[0], Unit: words[1]}
		source.points[words[0]] = series(words[2], hour)
	}
	counter := NewCounter(reading.Meter{Name: "m"}, stored[strings.Fields(texts[0])[0]], stored, corrections)
	stories, err := counter.Load(t.Context(), source, from, to, new([]point))
	if err != nil {
		t.Fatal(err)
	}
	return stories, source
}

func TestStoredPowerAndFlow(t *testing.T) {
	const stops, idle = " 10+3 12*8", "10..12"
	const missed = "10..12, 8 ignored | 10..12, if it missed what its meter's power shows, 8"
	for name, c := range map[string]struct {
		quantities []string
		want       string
	}{
		"power":       {[]string{"energy_import kWh" + stops, "power W 1000*11"}, missed},
		"in kW":       {[]string{"energy_import kWh" + stops, "power kW 1*11"}, missed},
		"no power":    {[]string{"energy_import kWh" + stops, "power W 0*11"}, idle},
		"creep":       {[]string{"energy_import kWh" + stops, "power W 20*11"}, idle},
		"feeding in":  {[]string{"energy_import kWh" + stops, "power W -1000*11"}, idle},
		"export":      {[]string{"energy_export kWh" + stops, "power W -1000*11"}, missed},
		"its phase":   {[]string{"energy_import_l2 kWh" + stops, "power_l2 W 1000*11"}, missed},
		"other phase": {[]string{"energy_import_l2 kWh" + stops, "power_l1 W 1000*11", "power W 1000*11"}, idle},
		"all phases": {
			[]string{"energy_import kWh" + stops, "power_l1 W 900*11", "power_l2 W 300*11", "power_l3 W -200*11"},
			missed,
		},
		"other tariff": {
			[]string{"energy_import_t1 kWh" + stops, "energy_import_t2 kWh 5+11", "power W 1000*11"},
			idle,
		},
		"flow":      {[]string{"water_volume m³" + stops, "flow m3/h 1*11"}, missed},
		"in litres": {[]string{"cold m³" + stops, "flow l/h 1000*11"}, missed},
		"caught up": {[]string{"energy_import kWh" + stops + " 21", "power W 1000*12"}, "10..21, 8 ignored"},
	} {
		t.Run(name, func(t *testing.T) {
			stories, _ := load(t, 0, day, nil, c.quantities...)
			if got := inShort(stories); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestCorrections(t *testing.T) {
	at := func(hours float64) time.Time { return time.UnixMilli(int64(hours * float64(hour))) }
	exchange := func(hours float64, final, first string) reading.Correction {
		return reading.Correction{
			Kind: reading.Exchange, Meter: "m", From: at(hours),
			Final: map[string]reading.Decimal{"energy_import": decimal(final)},
			First: map[string]reading.Decimal{"energy_import": decimal(first)},
		}
	}
	exclusion := func(meter string) reading.Correction {
		return reading.Correction{Kind: reading.Exclusion, Meter: meter, From: at(3), To: at(5)}
	}
	for name, c := range map[string]struct {
		values     string
		correction reading.Correction
		want       string
	}{
		"an exchange":        {"10+3 1+2", exchange(2.5, "12.4", "0.5"), "10..12.4 recorded, 0.5..2"},
		"at a rough time":    {"10+9 1+2", exchange(1, "18.4", "0.5"), "10..18.4 recorded, 0.5..2"},
		"with serials":       {"10+9/A 1+2/B", exchange(1, "18.4", "0.5"), "10..18.4 recorded, 0.5..2"},
		"a mistyped reading": {"10+3 1+2", exchange(2.5, "1.24", "0.5"), "10..12 contradicted, 0.5..2"},
		"an exclusion":       {"10+5", exclusion("m"), "10..12, 2 ignored"},
		"of the whole site":  {"10+5", exclusion(""), "10..12, 2 ignored"},
		"of another meter":   {"10+5", exclusion("other"), "10..14"},
	} {
		t.Run(name, func(t *testing.T) {
			stories, _ := load(t, 0, day, []reading.Correction{c.correction}, "energy_import kWh "+c.values)
			if got := inShort(stories); got != c.want {
				t.Errorf("\n got %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestARangeAmidMonthsOfZerosSeesTheirEnds(t *testing.T) {
	for values, ignored := range map[string]int{
		"500+300 0*5000 5800+300": 5000,
		"500+300 0*5000":          5000,
		"0*5300":                  0,
	} {
		stories, _ := load(t, 100*day, 101*day, nil, "energy_import kWh "+values)
		if got := len(stories[0].Ignored); got != ignored {
			t.Errorf("%s: %d readings are ignored, want %d", values, got, ignored)
		}
	}
}

func TestALongerHistoryIsNotRead(t *testing.T) {
	for _, form := range []string{"energy_import kWh 5+%d", "energy_import kWh 0*%d"} {
		loaded := func(days int64) int {
			_, source := load(t, (days-20)*day, (days-10)*day, nil, fmt.Sprintf(form, 24*days))
			return source.loaded
		}
		if short, long := loaded(100), loaded(1000); long != short {
			t.Errorf("%s: %d readings are loaded of a short history, and %d of a long one", form, short, long)
		}
	}
}

func TestAFailingSourceFailsTheLoad(t *testing.T) {
	source := &columns{err: errors.New("unreadable")}
	counter := NewCounter(reading.Meter{}, energy("energy_import"), nil, nil)
	if _, err := counter.Load(t.Context(), source, 0, day, new([]point)); !errors.Is(err, source.err) {
		t.Errorf("got %v", err)
	}
}
