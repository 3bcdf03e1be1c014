package billing

import (
	"strings"

	"github.com/quagmt/udecimal"

	"meterhost/store/period"
)

// peakDigits is the decimal places of a peak.
const peakDigits = 6

// peaks finds the highest demand in each piece of a period. A window belongs to
// the piece that it starts in. Windows that the readings do not cover closely are
// left out, since a mean over a gap would understate them. The pieces get a note of that.
func (a account) peaks(c counter, pieces []piece, p period.Period, demand period.Every) []Peak {
	all := make([]Peak, len(pieces))
	skipped := make([]int, len(pieces))
	i := 0
	for start, end := range demand.Cut(p, 0) {
		for i+1 < len(pieces) && start.UnixMilli() >= pieces[i+1].start.time {
			i++
		}
		if end.Sub(start) != demand.Duration() { // cut short by the period, or by a change of the clocks
			skipped[i]++
			continue
		}
		mean, covered := meanRate(c, start.UnixMilli(), end.UnixMilli(), a.meter.multiplier)
		switch {
		case !covered:
			skipped[i]++
		case !all[i].PeakDemand.Valid || mean.GreaterThan(all[i].PeakDemand.Decimal):
			all[i] = Peak{PeakDemand: number(mean), PeakUnit: rateUnit(a.quantity.Unit), PeakTime: &start}
		}
	}
	for i := range pieces {
		if pieces[i].quality == Missing {
			all[i] = Peak{}
		} else if skipped[i] > 0 {
			note := "the peak leaves out " + countOf(skipped[i], "demand window") + " that readings do not cover"
			pieces[i].note = strings.TrimPrefix(pieces[i].note+"; "+note, "; ")
		}
	}
	return all
}

// meanRate returns what a counter gained an hour in one demand window, after the multiplier.
func meanRate(c counter, from, to int64, multiplier udecimal.Decimal) (mean udecimal.Decimal, covered bool) {
	length := to - from
	// Polls are a moment late, which should not turn 4 kW into 3.998.
	closely := boundaryRules{tolerance: length / 100, maxGap: 2*length + length/10}
	used := udecimal.Zero
	for _, p := range c.pieces(from, to, closely, figuresOnly) {
		if p.quality != Measured && p.quality != Estimated {
			return mean, false
		}
		used = used.Add(p.end.value.Sub(p.start.value))
	}
	mean, _ = used.Mul(multiplier).Mul64(uint64(hour)).Div64(uint64(length)) // a window is never empty
	return mean.RoundHAZ(peakDigits), true
}

// rateUnit turns kWh into kW, and m³ into m³/h.
func rateUnit(unit string) string {
	if power, ok := strings.CutSuffix(unit, "h"); ok && power != "" {
		return power
	}
	return unit + "/h"
}
