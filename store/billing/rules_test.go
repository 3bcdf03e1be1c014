package billing

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"meterhost/store/reading"
)

// TestTheRulesInTheManual bills the example in each row of their table.
func TestTheRulesInTheManual(t *testing.T) {
	page, err := os.ReadFile("../../docs/billing.md")
	if err != nil {
		t.Fatal(err)
	}
	rule := regexp.MustCompile("(?m)\\| `([\\d AB]+)`(?:, then `(\\d+)`)?(.*) \\| (\\d+) `(\\w+)` \\|\r?$")
	rules := rule.FindAllStringSubmatch(string(page), -1)
	if len(rules) < 10 {
		t.Fatalf("the table has %d examples", len(rules))
	}
	for _, r := range rules {
		values := strings.Fields(strings.NewReplacer("A", "/A", "B", "/B").Replace(r[1]))
		last := len(values) - 1
		text := "| " + strings.Join(values[:last], " ") + " | " + values[last] + " " + r[2]
		points, boundaries := history(text, 24*time.Hour)
		option := func(name string) reading.Decimal {
			given := regexp.MustCompile("`" + name + `: (\d+)`).FindStringSubmatch(r[3])
			if given == nil {
				return reading.Decimal{}
			}
			return decimal(given[1])
		}
		source := oneMeter(reading.Meter{Rollover: option("rollover"), MaxPower: option("maxPower")}, points)
		if watts := option("power"); !watts.IsZero() {
			source.power = steady(points, watts)
		}
		rows := bill(t, source, inRange(boundaries[0], boundaries[1]))
		if got := total(rows).FloatString(0) + " " + string(worst(rows)); got != r[4]+" "+r[5] {
			t.Errorf("%s gives %s", r[0], got)
		}
	}
}

// steady returns one value at the times of some points.
func steady(points []point, value reading.Decimal) (same []point) {
	for _, p := range points {
		same = append(same, point{Time: p.Time, Number: value})
	}
	return same
}

func worst(rows []Row) Quality {
	quality := Measured
	for _, row := range rows {
		quality = quality.Worse(row.Quality)
	}
	return quality
}
