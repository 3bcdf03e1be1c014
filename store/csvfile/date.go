package csvfile

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// The orders of a date, as indexes of meanings.
const (
	dayFirst = iota
	monthFirst
	yearFirst
)

var dateOrders = []string{dayFirst: "dmy", monthFirst: "mdy", yearFirst: "ymd"}

// The years that a date may have. One of two digits lies in the first hundred.
const (
	firstYear = 1970
	lastYear  = 9999
)

var (
	datePattern = regexp.MustCompile(`^[\d\p{Latin}\s./,年月日-]+$`)
	// datePart matches a number, which is its one group, or a word.
	datePart = regexp.MustCompile(`(\d+)(?:st|nd|rd|th)?|\p{Latin}+`)

	// monthNames has the starts of names in English, German, French, Italian,
	// Spanish and Dutch.
	monthNames = [...][]string{
		time.January:   {"jan", "jän", "gen", "ene"},
		time.February:  {"feb", "fév", "fev"},
		time.March:     {"mar", "mär", "mrz", "maa", "mrt"},
		time.April:     {"apr", "avr", "abr"},
		time.May:       {"may", "mai", "mag", "mei"},
		time.June:      {"jun", "juin", "giu"},
		time.July:      {"jul", "juil", "lug"},
		time.August:    {"aug", "aoû", "aou", "ago"},
		time.September: {"sep", "set"},
		time.October:   {"oct", "okt", "ott"},
		time.November:  {"nov"},
		time.December:  {"dec", "dez", "déc", "dic"},
	}
	// fillers has the starts of words that add nothing: weekdays, "de" and "of".
	fillers = []string{"mo", "di", "mi", "do", "fr", "sa", "so", "tu", "we", "th", "su", "de", "of"}
)

// setDate gives s the dates that text can mean, if any.
func (s *timestamp) setDate(text string) {
	numbers, month, ok := splitDate(text)
	if !ok {
		return
	}
	if month > 0 {
		if len(numbers) == 2 {
			s.setDateWithMonth(month, numbers[0], numbers[1])
		}
		return
	}
	if len(numbers) == 3 {
		s.setNumericDate(numbers[0], numbers[1], numbers[2])
		s.dotted = len(numbers[0]) != 4 && strings.Contains(text, numbers[0]+".")
	}
}

// splitDate returns the numbers in text, and the month that it names or 0. It reports
// false if text holds anything that a date does not.
func splitDate(text string) (numbers []string, month int, ok bool) {
	if !datePattern.MatchString(text) {
		return nil, 0, false
	}
	for _, groups := range datePart.FindAllStringSubmatch(strings.ToLower(text), -1) {
		word, number := groups[0], groups[1]
		switch {
		case number != "":
			numbers = append(numbers, number)
		case month == 0 && monthNamed(word) > 0:
			month = monthNamed(word)
		case !startsWithAny(word, fillers):
			return nil, 0, false
		}
	}
	return numbers, month, true
}

// monthNamed returns 0 for a word that names none.
func monthNamed(word string) int {
	for month, names := range monthNames {
		if startsWithAny(word, names) {
			return month
		}
	}
	return 0
}

func startsWithAny(word string, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(word, prefix) })
}

// setDateWithMonth takes the day and the year, which comes first only if it has four digits.
func (s *timestamp) setDateWithMonth(month int, first, second string) {
	day, year := first, second
	if len(first) == 4 {
		year, day = first, second
	}
	if date, ok := unixDate(year, month, atoi(day)); ok {
		s.dates.always(date)
	}
}

func (s *timestamp) setNumericDate(first, second, third string) {
	if len(first) == 4 {
		if date, ok := unixDate(first, atoi(second), atoi(third)); ok {
			s.dates.always(date)
		}
		return
	}
	try := func(order int, year, month, day string) {
		if date, ok := unixDate(year, atoi(month), atoi(day)); ok {
			s.dates.add(order, date)
		}
	}
	try(dayFirst, third, second, first)
	try(monthFirst, third, first, second)
	if len(first) == 2 && len(third) <= 2 {
		try(yearFirst, first, second, third)
	}
}

// unixDate returns the start of a day in UTC, if the calendar has that day.
func unixDate(year string, month, day int) (int64, bool) {
	y := atoi(year)
	if len(year) == 2 {
		y += 1900
		if y < firstYear {
			y += 100
		}
	}
	t := time.Date(y, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	exists := int(t.Month()) == month && t.Day() == day
	return t.Unix(), exists && y >= firstYear && y <= lastYear
}
