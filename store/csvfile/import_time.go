package csvfile

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"meterhost/store/period"
	"meterhost/store/problem"
)

func (im *Importer) timeText(cells []string) string {
	return strings.TrimSpace(im.cell(cells, roleDate) + " " + im.cell(cells, roleTime))
}

// timestamp takes a row's time apart. Rows often have that of the row before, which is kept.
func (im *Importer) timestamp(cells []string) (_ timestamp, text string) {
	text = im.timeText(cells)
	if text == im.lastTimeText {
		return im.lastTimestamp, text
	}
	im.lastTimeText = text
	if len(im.dateFormat) > 1 { // RFC 3339 and Unix times need no pattern
		im.lastTimestamp = im.dateFormat.parse(text)
	} else {
		im.lastTimestamp = readTimestamp(text)
	}
	return im.lastTimestamp, text
}

// scanDates shows each date of the file to see, until that returns false.
func (im *Importer) scanDates(see func(meanings[int64]) bool) {
	im.scan(func(cells []string, _ int) bool {
		s, _ := im.timestamp(cells)
		return see(s.dates)
	})
}

// usualOrders returns the orders in which people write dates of this form.
func usualOrders(s timestamp, text string) ways {
	switch {
	case s.dotted:
		return only(dayFirst)
	case strings.Count(text, "-") >= 2:
		return anyWay
	default:
		return only(dayFirst) | only(monthFirst)
	}
}

// instants returns the moments that a row's time may stand for: two in the hour
// that repeats, and otherwise one.
func (im *Importer) instants(cells []string, site string, line int) ([]time.Time, error) {
	s, text := im.timestamp(cells)
	if s.dates.valid == 0 {
		return nil, problem.Invalidf("%.40q is not a date or time", text).
			WithHint("write it as 2026-10-25 14:30, or give its pattern with --date-format")
	}
	date, err := im.dates.read(s.dates, usualOrders(s, text), text, line)
	if err != nil {
		return nil, err
	}
	wall := time.Unix(date, 0).UTC().Add(s.clock)
	if s.hasOffset {
		return []time.Time{wall.Add(-s.offset)}, nil
	}
	zone, err := im.zone(site)
	if err != nil {
		return nil, err
	}
	if !s.hasClock {
		start, err := period.ParseTime(wall.Format(time.DateOnly), zone)
		return []time.Time{start}, err
	}
	found := slices.DeleteFunc(period.Instants(wall, zone), func(t time.Time) bool {
		name, _ := t.Zone()
		return s.abbreviation != "" && s.abbreviation != name
	})
	if len(found) == 0 {
		return nil, problem.Invalidf("the clocks in %s never show %.40q", zone, text).
			WithHint("give the file's zone with --timezone; for a clock that ignores summer time, Etc/GMT-1 is UTC+1")
	}
	return found, nil
}

// zone returns that of a site's times that have no offset.
func (im *Importer) zone(site string) (*time.Location, error) {
	if zone, ok := im.zones[site]; ok {
		return zone, nil
	}
	name, known := im.siteZones[site]
	zone, err := period.Zone(cmp.Or(im.options.Timezone, name))
	if err != nil {
		return nil, err
	}
	if !known && im.options.Timezone == "" {
		im.note("times without an offset were read in this machine's zone (--timezone names another)")
	}
	im.zones[site] = zone
	return zone, nil
}

// time returns the moment of a row. In an hour that repeats, the order of the rows decides,
// or else the option.
func (im *Importer) time(cells []string, site string, line int) (time.Time, error) {
	found, err := im.instants(cells, site, line)
	if err != nil {
		return time.Time{}, err
	}
	first := found[0]
	if len(found) == 1 {
		return first, nil
	}
	if im.passes == nil {
		im.passes = im.scanRepeatedHours()
	}
	if pass, ok := im.passes[line]; ok {
		return found[pass], nil
	}
	if pass := slices.Index(repeatedHours, im.options.RepeatedHour); pass >= 0 {
		return found[pass], nil
	}
	const cure = "give --repeated-hour first or --repeated-hour second, or add the offset, as in %s"
	text := im.timeText(cells)
	return time.Time{}, problem.Invalidf("%q comes twice in %s, where the clocks go back", text, first.Location()).
		WithHint(cure, first.Format(time.RFC3339))
}
