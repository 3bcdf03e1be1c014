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

func (im *Importer) stamp(cells []string) (stamp, string) {
	text := im.timeText(cells)
	if text != im.lastTimeText {
		if im.lastTimeText = text; len(im.dateFormat) > 1 {
			im.lastStamp = im.dateFormat.parse(text)
		} else {
			im.lastStamp = readStamp(text)
		}
	}
	return im.lastStamp, text
}

// instants returns the moments that a row's time may stand for: two in the hour
// that repeats, and otherwise one.
func (im *Importer) instants(cells []string, site string, line int) ([]time.Time, error) {
	s, text := im.stamp(cells)
	if s.dates.valid == 0 {
		return nil, problem.Invalidf("%.40q is not a date or time", text).
			WithHint("write it as 2026-10-25 14:30, or give its pattern with --date-format")
	}
	usual := uint(1<<dayFirst | 1<<monthFirst)
	if s.dotted {
		usual = 1 << dayFirst
	} else if strings.Count(text, "-") >= 2 {
		usual = anyWay
	}
	date, err := im.dates.read(s.dates, usual, text, line)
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

func (im *Importer) time(cells []string, site string, line int) (time.Time, error) {
	found, err := im.instants(cells, site, line)
	switch {
	case err != nil:
		return time.Time{}, err
	case len(found) == 1:
		return found[0], nil
	case im.passes == nil:
		im.passes = im.surveyRepeatedHours()
	}
	pass, ok := im.passes[line]
	if !ok {
		if pass = slices.Index(repeatedHours, im.options.RepeatedHour); pass < 0 {
			return time.Time{}, problem.Invalidf("%q comes twice in %s, where the clocks go back", im.timeText(cells), found[0].Location()).
				WithHint("give --repeated-hour first or --repeated-hour second, or add the offset, as in %s", found[0].Format(time.RFC3339))
		}
	}
	return found[pass], nil
}

var repeatedHours = []string{"first", "second"}

// sequence follows the times of one meter and quantity through the file.
type sequence struct {
	last            time.Time
	rising, sinking bool
	// repeated has the rows in a repeated hour, by the moment it ends.
	repeated map[int64][]repeatedRow
}

type repeatedRow struct {
	line  int
	first time.Time
}

// surveyRepeatedHours tells, by line, in which pass of a repeated hour a row lies.
// That is known where rows are in order of time and the clock goes back once.
func (im *Importer) surveyRepeatedHours() map[int]int {
	sequences := map[[3]string]*sequence{}
	im.survey(func(cells []string, line int) bool {
		key := [3]string{im.cell(cells, roleSite), im.cell(cells, roleMeter), im.cell(cells, roleQuantity)}
		found, err := im.instants(cells, cmp.Or(im.options.Site, key[0], im.onlySite), line)
		if err != nil {
			return true // reported when the import gets there
		}
		s := sequences[key]
		if s == nil {
			s = &sequence{repeated: map[int64][]repeatedRow{}}
			sequences[key] = s
		}
		if t := found[0]; len(found) > 1 {
			change, _ := found[1].ZoneBounds()
			s.repeated[change.Unix()] = append(s.repeated[change.Unix()], repeatedRow{line, t})
		} else {
			s.rising = s.rising || !s.last.IsZero() && t.After(s.last)
			s.sinking = s.sinking || t.Before(s.last)
			s.last = t
		}
		return true
	})
	passes := map[int]int{}
	for _, s := range sequences {
		for _, rows := range s.repeated {
			if s.sinking {
				slices.Reverse(rows)
			}
			if !s.rising || !s.sinking {
				assignPasses(rows, passes)
			}
		}
	}
	return passes
}

func assignPasses(rows []repeatedRow, passes map[int]int) {
	var turns []int
	for i := 1; i < len(rows); i++ {
		if !rows[i].first.After(rows[i-1].first) {
			turns = append(turns, i)
		}
	}
	for i := 0; i < len(rows) && len(turns) == 1; i++ {
		passes[rows[i].line] = min(i/turns[0], 1)
	}
}
