package main

import (
	"cmp"
	"fmt"
	"time"
)

// count writes a number with its noun, as in "1 meter" and "2 meters".
func count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func formatSize(bytes int64) string {
	return fmt.Sprintf("%.1f MB", float64(bytes)/1e6)
}

func formatTime(t time.Time, zone *time.Location) string {
	if t.IsZero() {
		return "-"
	}
	return t.In(zone).Format(time.DateTime)
}

// formatLineTime writes an estimate of time on a line, no more exactly than it is known.
func formatLineTime(d time.Duration) string {
	return d.Round(10 * time.Millisecond).String()
}

// zoneOf returns a site's zone, or the machine's.
func zoneOf(name string) *time.Location {
	zone, err := time.LoadLocation(cmp.Or(name, "Local"))
	if err != nil {
		return time.Local
	}
	return zone
}
