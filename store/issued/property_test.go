package issued

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/quagmt/udecimal"

	"meterhost/store/billing"
	"meterhost/store/reading"
)

// A history has daily readings for some weeks, and each week is billed.
const weeks = 8

func dayNumber(n int) time.Time { return day("03-02").AddDate(0, 0, n) }

func weekSpec(week int) string {
	return dayNumber(7*week).Format(time.DateOnly) + ".." + dayNumber(7*week+7).Format(time.DateOnly)
}

// history is a flat with a known truth. What happens to the store is by the week before whose bill it happens.
type history struct {
	*rand.Rand
	*building
	// used is in Wh, by the start of each day.
	used    []int64
	flat    reading.Meter
	renamed int
	events  map[int][]func()
}

func newHistory(t *testing.T, seed uint64) *history {
	h := &history{Rand: rand.New(rand.NewPCG(seed, 15)), building: newBuilding(t), events: map[int][]func(){}}
	h.used = []int64{0}
	for range 7 * weeks {
		h.used = append(h.used, h.used[len(h.used)-1]+2000+h.Int64N(9000))
	}
	h.flat = reading.Meter{Name: "flat", Tags: tenant("0"), Multiplier: decimal("40")}
	for d := 1; d < 7*weeks; d++ {
		if h.IntN(15) == 0 {
			multiplier := decimal([]string{"0", "0", "2.5", "60"}[h.IntN(4)])
			change := reading.Change{From: dayNumber(d), Tags: tenant(strconv.Itoa(d)), Multiplier: multiplier}
			h.flat.Changes = append(h.flat.Changes, change)
		}
	}
	h.renamed = 1 + h.IntN(2*weeks)
	h.planReadings()
	return h
}

func (h *history) nameIn(week int) string {
	if week >= h.renamed {
		return "renamed"
	}
	return "flat"
}

// sometime has something happen in a week, or any later one.
func (h *history) sometime(week int, event func()) {
	week += h.IntN(weeks - week)
	h.events[week] = append(h.events[week], event)
}

// planReadings has outages, whose readings come late or never; spikes, which are excluded late;
// and an exchange, which is recorded late.
func (h *history) planReadings() {
	exchange := 3 + h.IntN(14*weeks)
	shown := func(d int) (reading.Decimal, string) {
		if d >= exchange {
			return reading.FromInt(h.used[d]-h.used[exchange-1], -3), "B"
		}
		return reading.FromInt(7_000_000+h.used[d], -3), "A"
	}
	outage := 0
	for d := range h.used {
		if h.IntN(8) == 0 {
			outage = h.IntN(12)
		}
		outage--
		due := max(d-1, 0) / 7
		value, serial := shown(d)
		store := func() { h.append(readingOf(h.nameIn(due), dayNumber(d), value, serial)) }
		isThen := func(c reading.Change) bool { return c.From.Equal(dayNumber(d)) }
		isNeeded := d == 7*weeks || slices.ContainsFunc(h.flat.Changes, isThen) || d == exchange || d == exchange-1
		switch {
		case outage < 0 || d == 0:
			h.events[due] = append(h.events[due], store)
		case isNeeded || h.IntN(2) == 0:
			h.sometime(due, store)
		}
		if d < 7*weeks && h.IntN(25) == 0 {
			h.planSpike(d, value.Add(decimal("300")), serial)
		}
	}
	if exchange <= 7*weeks {
		final, _ := shown(exchange - 1)
		h.sometime((exchange-1)/7, func() {
			must(h.Correct(reading.Correction{
				Site: "s", Meter: "flat", Kind: reading.Exchange, From: dayNumber(exchange - 1).Add(time.Hour),
				Final: map[string]reading.Decimal{"energy_import": final},
				First: map[string]reading.Decimal{"energy_import": {}},
			}))
		})
	}
}

// planSpike comes just before midnight, so that it may end a bill.
func (h *history) planSpike(d int, value reading.Decimal, serial string) {
	at := dayNumber(d + 1).Add(-time.Minute)
	name := h.nameIn(d / 7)
	h.events[d/7] = append(h.events[d/7], func() { h.append(readingOf(name, at, value, serial)) })
	h.sometime(d/7, func() {
		must(h.Correct(reading.Correction{Site: "s", Meter: name, Kind: reading.Exclusion, From: at}))
	})
}

// declareFor knows of the changes until the end of a week.
func (h *history) declareFor(week int) {
	m := h.flat
	m.Name = h.nameIn(week)
	if m.Name != "flat" {
		m.Formerly = []string{"flat"}
	}
	isLater := func(c reading.Change) bool { return c.From.After(dayNumber(7*week + 7)) }
	m.Changes = slices.DeleteFunc(slices.Clone(m.Changes), isLater)
	h.declare(m, reading.Meter{Name: "sum", Add: []reading.Part{{Meter: m.Name}}})
}

// truth is what each tenant has used, after the multiplier.
func (h *history) truth() map[string]string {
	sums := map[string]udecimal.Decimal{}
	name, multiplier := "0", udecimal.MustParse("40")
	for d := range 7 * weeks {
		for _, c := range h.flat.Changes {
			if c.From.Equal(dayNumber(d)) {
				name = c.Tags["tenant"]
			}
			if c.From.Equal(dayNumber(d)) && !c.Multiplier.IsZero() {
				multiplier = udecimal.MustParse(c.Multiplier.String())
			}
		}
		sums[name] = sums[name].Add(udecimal.MustFromInt64(h.used[d+1]-h.used[d], 3).Mul(multiplier))
	}
	return inText(sums)
}

func inText(sums map[string]udecimal.Decimal) map[string]string {
	texts := map[string]string{}
	for name, sum := range sums {
		texts[name] = sum.String()
	}
	return texts
}

// issueAll issues the weeks in turn. It skips some, reissues some, and asks again for the others.
func (h *history) issueAll(t *testing.T) map[int][]billing.Row {
	bills := map[int][]billing.Row{}
	for week := range weeks {
		h.declareFor(week)
		for _, event := range h.events[week] {
			event()
		}
		if again := h.IntN(3 * weeks); bills[again] != nil {
			bills[again] = h.issue(weekSpec(again), reissue)
		}
		if week == 0 || week == weeks-1 || h.IntN(8) > 0 {
			bills[week] = h.issue(weekSpec(week))
		}
		for earlier, rows := range bills {
			if got := h.issue(weekSpec(earlier)); asJSON(got) != asJSON(rows) {
				t.Fatalf("week %d has changed from\n%s\nto\n%s", earlier, asJSON(rows), asJSON(got))
			}
		}
	}
	return bills
}

// Each tenant is charged exactly what they have used, so no kWh goes to two of them, or to none.
func TestBillsNeverChangeAndSumToTheTruth(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			h := newHistory(t, seed)
			charged := map[string]udecimal.Decimal{}
			var rise, ofFlat, ofSum udecimal.Decimal
			var text string
			bills := h.issueAll(t)
			for week := range weeks {
				for _, row := range bills[week] {
					text += row.Tags["tenant"] + ": " + row.Explanation()
					if row.Meter == "sum" {
						ofSum = ofSum.Add(row.Consumption.Decimal)
						continue
					}
					ofFlat = ofFlat.Add(row.Consumption.Decimal)
					charged[row.Tags["tenant"]] = charged[row.Tags["tenant"]].Add(row.Consumption.Decimal)
					rise = rise.Add(row.EndValue.Decimal.Sub(row.StartValue.Decimal))
					if row.Quality == billing.Measured && row.StartTime.Before(dayNumber(7*week).Add(-5*time.Minute)) {
						t.Errorf("a measured row carries energy over:\n%s", row.Explanation())
					}
				}
			}
			if want := udecimal.MustFromInt64(h.used[7*weeks], 3); !rise.Equal(want) {
				t.Fatalf("the bills have a rise of %s, and the counter of %s\n%s", rise, want, text)
			}
			if !ofSum.Equal(ofFlat) {
				t.Fatalf("a virtual meter is charged %s, and its only part %s\n%s", ofSum, ofFlat, text)
			}
			if got, want := asJSON(inText(charged)), asJSON(h.truth()); got != want {
				t.Fatalf("the tenants are charged\n%s\nand have used\n%s\n%s", got, want, text)
			}
		})
	}
}
