package period

import (
	"strings"
	"time"

	"meterhost/store/problem"
)

// ParseTime reads a date (its first moment), a local time such as
// "2026-10-25 14:30", or a time with an offset as in RFC 3339. It refuses a
// local time that the clocks of zone show twice or never.
func ParseTime(text string, zone *time.Location) (time.Time, error) {
	clean := strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	if date, err := time.Parse(time.DateOnly, clean); err == nil {
		return dayStart(date.Year(), date.Month(), date.Day(), zone), nil
	}
	for _, layout := range [...]string{"2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if t, err := time.Parse(layout+"Z07:00", clean); err == nil {
			return t.In(zone), nil
		}
		if wall, err := time.Parse(layout, clean); err == nil {
			return onlyInstant(text, wall, zone)
		}
	}
	return time.Time{}, problem.Invalidf("%.40q is not a date or time", text).
		WithHint("write it as 2026-10-25, 2026-10-25T14:30 or 2026-10-25T14:30:00+01:00")
}

// onlyInstant returns the one moment at which the clocks show wall. Errors quote it as text.
func onlyInstant(text string, wall time.Time, zone *time.Location) (time.Time, error) {
	found := Instants(wall, zone)
	switch len(found) {
	case 0:
		return time.Time{}, problem.Invalidf("%s does not exist in %s, where the clocks skip it", text, zone).
			WithHint("give a time before or after the change")
	case 1:
		return found[0], nil
	default:
		return time.Time{}, problem.Invalidf("%s comes twice in %s, where the clocks go back", text, zone).
			WithHint("write %s or %s", found[0].Format(time.RFC3339), found[1].Format(time.RFC3339))
	}
}
