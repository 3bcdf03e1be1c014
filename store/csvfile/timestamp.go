package csvfile

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// timestamp is a cell with a time, taken apart.
type timestamp struct {
	// dates are in Unix seconds, as if in UTC.
	dates meanings[int64]
	// dotted dates, such as 01.02.2026, have the day first wherever they are used.
	dotted   bool
	clock    time.Duration
	hasClock bool
	// offset is east of UTC. Without one there may be an abbreviation, such as CEST.
	offset       time.Duration
	hasOffset    bool
	abbreviation string
}

var (
	clockPattern = regexp.MustCompile(`(?i)(?:^|[\st,_]|\bat )\s*` +
		`(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?` + // 14:30:05.250
		`(?:\s*([ap])\.?m\b\.?)?(?:\s*uhr)?` + // p.m.
		`(?:\s*(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?$|\s*([a-z]{1,5})$)?`) // +01:00 or CEST
	compactPattern = regexp.MustCompile(`^((?:19|20|21)\d\d)(\d\d)(\d\d)` + // 20261025
		`(?:[T _-]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?)?$`) // T143005+0100
	// unixPattern matches seconds, with a fraction or with three digits of milliseconds.
	unixPattern = regexp.MustCompile(`^(\d{9,10})(?:\.(\d+)|(\d{3}))?$`)

	plainSpaces = strings.NewReplacer("\u00a0", " ", "\u202f", " ")
)

// The groups of clockPattern.
const (
	hourGroup = iota + 1
	minuteGroup
	secondGroup
	fractionGroup
	halfOfDayGroup
	offsetSignGroup
	offsetHourGroup
	offsetMinuteGroup
	abbreviationGroup
)

const maxOffset = 18 * time.Hour

// timestampOf is the timestamp of a time that needs no zone.
func timestampOf(t time.Time) timestamp {
	s := timestamp{hasClock: true, hasOffset: true, clock: time.Duration(t.Nanosecond()).Truncate(time.Millisecond)}
	s.dates.always(t.Unix())
	return s
}

// readTimestamp returns a timestamp without dates if text is none.
func readTimestamp(text string) timestamp {
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return timestampOf(t)
	}
	if t, ok := readUnixTime(text); ok {
		return timestampOf(t)
	}
	text = plainSpaces.Replace(expandCompact(text))
	var s timestamp
	if groups := clockPattern.FindStringSubmatch(text); groups != nil {
		if !s.setClock(groups) {
			return timestamp{}
		}
		text = strings.Replace(text, groups[0], " ", 1)
	}
	s.setDate(text)
	return s
}

// readUnixTime takes only digits that start with 0 or 1, since 2026102514 is a date.
func readUnixTime(text string) (time.Time, bool) {
	groups := unixPattern.FindStringSubmatch(text)
	if groups == nil {
		return time.Time{}, false
	}
	whole := groups[1]
	fraction := groups[2] + groups[3]
	twelveDigits := len(whole) == 9 && groups[3] != "" // as in 199910251430
	if twelveDigits || whole[0] >= '2' {
		return time.Time{}, false
	}
	seconds, _ := strconv.ParseInt(whole, 10, 64) // it is digits
	return time.Unix(seconds, 0).Add(fractionOfSecond(fraction)), true
}

// expandCompact turns 20261025T1430 into 2026-10-25 14:30, and leaves other text as it is.
func expandCompact(text string) string {
	groups := compactPattern.FindStringSubmatch(text)
	if groups == nil {
		return text
	}
	date := strings.Join(groups[1:4], "-")
	if groups[4] == "" {
		return date
	}
	clock := strings.TrimSuffix(strings.Join(groups[4:7], ":"), ":")
	offset := groups[7]
	return date + " " + clock + offset
}

// setClock takes a match of clockPattern, and reports whether a clock can show it.
func (s *timestamp) setClock(groups []string) bool {
	hour := atoi(groups[hourGroup])
	minute := atoi(groups[minuteGroup])
	second := atoi(groups[secondGroup])
	if half := groups[halfOfDayGroup]; half != "" {
		if hour > 12 {
			return false
		}
		hour %= 12
		if strings.EqualFold(half, "p") {
			hour += 12
		}
	}
	s.clock = time.Duration(hour*3600+minute*60+second)*time.Second + fractionOfSecond(groups[fractionGroup])
	s.hasClock = true

	sign := groups[offsetSignGroup]
	s.offset = time.Duration(atoi(groups[offsetHourGroup])*60+atoi(groups[offsetMinuteGroup])) * time.Minute
	if sign == "-" {
		s.offset = -s.offset
	}
	s.abbreviation = strings.ToUpper(groups[abbreviationGroup])
	s.hasOffset = sign != "" || slices.Contains([]string{"Z", "UTC", "GMT"}, s.abbreviation)
	return minute < 60 && second < 60 && s.clock <= 24*time.Hour && s.offset.Abs() <= maxOffset
}

func atoi(digits string) int {
	n, _ := strconv.Atoi(digits) // empty is 0
	return n
}

// fractionOfSecond reads the digits behind the point, to the millisecond.
func fractionOfSecond(digits string) time.Duration {
	return time.Duration(atoi((digits + "000")[:3])) * time.Millisecond
}
