package store

import (
	"testing"

	"meterhost/store/reading"
)

func TestOtherBeforeFindsWhereACounterMoved(t *testing.T) {
	const hours = 4000
	minutes := func(n int) int64 { return epoch.UnixMilli() + int64(n)*60_000 }
	for _, compacted := range []int{0, hours - 10, hours} {
		s := open(t)
		moved := map[string]int{"never": -1, "first": 3, "lately": hours - 5, "later": hours - 1}
		for _, part := range [][2]int{{0, compacted}, {compacted, hours}} {
			compactAll(t, s)
			var readings []reading.Reading
			for meter, when := range moved {
				for h := part[0]; h < part[1]; h++ {
					r := at(meter, 60*h, value(voltage, "230"), value(energy, "0"))
					if h == when {
						r.Values[1] = value(energy, "7")
					}
					readings = append(readings, r)
				}
			}
			add(t, s, readings...)
		}
		for meter, when := range moved {
			end := minutes(60 * (hours - 1))
			got, found, err := s.OtherBefore(background, "s", meter, energy.Name, end, reading.Decimal{})
			check(t, err)
			if want := meter == "first" || meter == "lately"; found != want || found && got != minutes(60*when) {
				t.Errorf("%s, with %d readings in blocks: got %d, %v", meter, compacted, got, found)
			}
		}
	}
}
