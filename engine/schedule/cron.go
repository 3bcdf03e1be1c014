// Package schedule says when a cron line is next due in a time zone, and whether
// the wall clock can be believed. It runs nothing, and knows no polls or jobs.
package schedule

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/robfig/cron/v3"

	"meterhost/store/period"
	"meterhost/store/problem"
)

// Cron is a parsed cron line.
type Cron struct {
	text string
	// next works on wall times, which it gets and gives as if they were UTC.
	next func(time.Time) time.Time
	// steady schedules name no hour, so they follow real time through a change of
	// the clocks. The others run once for each wall time.
	steady bool
}

const forms = `use five fields such as "*/15 * * * *", six with seconds first, @hourly, @daily or "@every 10s"`

// Parse reads a cron line.
func Parse(text string) (Cron, error) {
	c := Cron{text: strings.Join(strings.Fields(text), " ")}
	var err error
	if every, ok := strings.CutPrefix(c.text, "@every "); ok {
		err = c.parseEvery(every)
	} else {
		err = c.parseFields()
	}
	if err != nil {
		e := problem.From(err)
		return Cron{}, problem.Invalidf("cron %.80q: %s", text, e.Message).WithHint("%s", cmp.Or(e.Hint, forms))
	}
	return c, nil
}

func (c *Cron) parseEvery(text string) error {
	d, err := period.ParseDuration(text)
	if err != nil {
		return err
	}
	if d < time.Second || d%time.Second != 0 {
		return problem.Invalidf("the interval is not a whole number of seconds").WithHint("the shortest is 1s")
	}
	step := int64(d / time.Second)
	c.steady = d <= time.Hour
	c.next = func(t time.Time) time.Time { return time.Unix((t.Unix()/step+1)*step, 0).UTC() }
	return nil
}

var (
	parser = cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)
	item   = regexp.MustCompile(`^(?:[*?]|\w+(?:-\w+)?)(?:/(\d+))?$`)
	// The library knows Sunday only as 0.
	toSunday = regexp.MustCompile(`(?i)^(?:(\w+)-)?(?:7|sun)$`)
)

func (c *Cron) parseFields() error {
	const allHours = 1<<24 - 1
	fields := strings.Fields(c.text)
	if len(fields) != 1 || fields[0][0] != '@' {
		if err := checkFields(fields); err != nil {
			return err
		}
	}
	parsed, err := parser.Parse(strings.Join(fields, " "))
	if err != nil {
		return err
	}
	spec := parsed.(*cron.SpecSchedule)
	spec.Location = time.UTC
	c.next, c.steady = spec.Next, spec.Hour&allHours == allHours
	if c.next(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return problem.Invalidf("no such day exists").WithHint("for a month's end, run on the 1st")
	}
	return nil
}

// checkFields refuses what the library would panic at or silently misread, and
// rewrites Sunday for it.
func checkFields(fields []string) error {
	if strings.Contains(strings.Join(fields, ""), "TZ=") {
		return problem.Invalidf("it names a time zone").WithHint("set that with site({ timezone })")
	}
	if len(fields) != 5 && len(fields) != 6 {
		return fmt.Errorf("it has %d fields", len(fields))
	}
	widths := []int{60, 60, 24, 31, 12, 7}[6-len(fields):]
	for i, field := range fields {
		items := strings.Split(field, ",")
		for k, text := range items {
			match := item.FindStringSubmatch(text)
			if match == nil {
				return fmt.Errorf("cannot read the field %q", field)
			}
			if step, _ := strconv.Atoi(match[1]); step > widths[i] {
				return problem.Invalidf("the step in %q is longer than its field", field).WithHint(`for such an interval write "@every 90m" or the like`)
			}
			if m := toSunday.FindStringSubmatch(text); m != nil && i == len(fields)-1 {
				if items[k] = "0"; m[1] != "" && m[1] != "7" {
					items[k] = m[1] + "-6,0"
				}
			}
		}
		fields[i] = strings.Join(items, ",")
	}
	return nil
}

func (c Cron) String() string { return c.text }

// Steady reports whether the schedule names no hour.
func (c Cron) Steady() bool { return c.steady }

// Next returns the first time after t at which the line is due in a zone. A wall
// time that the clocks skip is due at the moment they skip it. One that comes
// twice is due the first time only, unless the schedule is steady.
func (c Cron) Next(t time.Time, zone *time.Location) time.Time {
	t = t.In(zone)
	// Each round searches one stretch of time in which the zone has one offset.
	for from := t; ; {
		start, end := from.ZoneBounds()
		offset := offsetAt(from)
		if repeated := offsetAt(start.Add(-time.Second)) - offset; !c.steady && !start.IsZero() && repeated > 0 && t.Before(start.Add(repeated)) {
			t = start.Add(repeated - time.Nanosecond)
		}
		wall := c.next(t.UTC().Add(offset))
		if wall.IsZero() {
			return t.AddDate(100, 0, 0) // only 29 February, before 2100, is this rare
		}
		due := wall.Add(-offset).In(zone)
		switch {
		case end.IsZero() || due.Before(end):
			return due
		case !c.steady && due.Before(end.Add(offsetAt(end)-offset)):
			return end
		}
		from, t = end, end.Add(-time.Nanosecond)
	}
}

func offsetAt(t time.Time) time.Duration {
	_, seconds := t.Zone()
	return time.Duration(seconds) * time.Second
}

// Count returns how many times the line is due from first, which is one of them,
// up to and including until. Beyond 10,000 it estimates.
func (c Cron) Count(first, until time.Time, zone *time.Location) (n int64) {
	const exact = 10_000
	t := first
	for ; !t.After(until); t = c.Next(t, zone) {
		if n++; n > exact {
			return 1 + int64(exact*float64(until.Unix()-first.Unix())/float64(t.Unix()-first.Unix()))
		}
	}
	return n
}

// Shortest returns the least time between two of the next hundred runs.
func (c Cron) Shortest(from time.Time) time.Duration {
	t := c.Next(from, time.UTC)
	shortest := time.Duration(math.MaxInt64)
	for range 100 {
		next := c.Next(t, time.UTC)
		shortest, t = min(shortest, next.Sub(t)), next
	}
	return shortest
}
