package billing

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Lengths of time, in milliseconds.
const (
	second = int64(1000)
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
)

var timeUnits = [...]struct {
	length int64
	symbol string
}{{day, "d"}, {hour, "h"}, {minute, "m"}, {second, "s"}}

// formatDuration gives a length of time in its two largest units, such as "2d 6h".
func formatDuration(ms int64) string {
	var parts []string
	for _, unit := range timeUnits {
		if n := ms / unit.length; n > 0 && len(parts) < 2 {
			parts = append(parts, strconv.FormatInt(n, 10)+unit.symbol)
		}
		ms %= unit.length
	}
	if parts == nil {
		return "under 1s"
	}
	return strings.Join(parts, " ")
}

func formatTime(ms int64, zone *time.Location) string {
	return time.UnixMilli(ms).In(zone).Format("2006-01-02 15:04")
}

func formatDate(ms int64, zone *time.Location) string {
	return time.UnixMilli(ms).In(zone).Format(time.DateOnly)
}

// countOf gives a number with its noun, such as "2 rows".
func countOf(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
