package schedule

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/robfig/cron/v3"

	"meterhost/store/period"
	"meterhost/store/problem"
)

const forms = `use five fields such as "*/15 * * * *", six with seconds first, @hourly, @daily or "@every 10s"`

// Parse reads a cron line.
func Parse(text string) (Cron, error) {
	line := strings.Join(strings.Fields(text), " ")
	c, err := parseLine(line)
	if err != nil {
		cause := problem.From(err)
		return Cron{}, problem.Invalidf("cron %.80q: %s", text, cause.Message).
			WithHint("%s", cmp.Or(cause.Hint, forms))
	}
	c.text = line
	return c, nil
}

func parseLine(line string) (Cron, error) {
	if interval, found := strings.CutPrefix(line, "@every "); found {
		return parseInterval(interval)
	}
	fields := strings.Fields(line)
	if len(fields) == 1 && strings.HasPrefix(line, "@") {
		return parseWithLibrary(line)
	}
	if err := checkFields(fields); err != nil {
		return Cron{}, err
	}
	weekdays := &fields[len(fields)-1]
	*weekdays = sundayAsZero(*weekdays)
	return parseWithLibrary(strings.Join(fields, " "))
}

// parseInterval returns a line that is due at each multiple of the interval since 1970,
// so its times do not depend on when the host started.
func parseInterval(text string) (Cron, error) {
	interval, err := period.ParseDuration(text)
	if err != nil {
		return Cron{}, err
	}
	if interval < time.Second || interval%time.Second != 0 {
		return Cron{}, problem.Invalidf("the interval is not a whole number of seconds").WithHint("the shortest is 1s")
	}
	seconds := int64(interval / time.Second)
	next := func(t time.Time) time.Time { return time.Unix((t.Unix()/seconds+1)*seconds, 0).UTC() }
	return Cron{nextWall: next, steady: interval <= time.Hour}, nil
}

var parser = cron.NewParser(
	cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

func parseWithLibrary(line string) (Cron, error) {
	const allHours = 1<<24 - 1
	parsed, err := parser.Parse(line)
	if err != nil {
		return Cron{}, err
	}
	spec := parsed.(*cron.SpecSchedule)
	spec.Location = time.UTC
	// The library searches five years ahead, and from here those have a 29 February.
	if spec.Next(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return Cron{}, problem.Invalidf("no such day exists").WithHint("for a month's end, run on the 1st")
	}
	return Cron{nextWall: spec.Next, steady: spec.Hour&allHours == allHours}, nil
}

// checkFields refuses what the library would panic at or silently misread.
func checkFields(fields []string) error {
	if strings.Contains(strings.Join(fields, ""), "TZ=") {
		return problem.Invalidf("it names a time zone").WithHint("set that with site({ timezone })")
	}
	if len(fields) != 5 && len(fields) != 6 {
		return fmt.Errorf("it has %d fields", len(fields))
	}
	// The number of values of the second, minute, hour, day, month and weekday.
	sizes := []int{60, 60, 24, 31, 12, 7}
	sizes = sizes[len(sizes)-len(fields):]
	for i, field := range fields {
		if err := checkField(field, sizes[i]); err != nil {
			return err
		}
	}
	return nil
}

// itemForm matches *, ?, a value or a range, and captures the step that may follow.
var itemForm = regexp.MustCompile(`^(?:[*?]|\w+(?:-\w+)?)(?:/(\d+))?$`)

func checkField(field string, size int) error {
	for item := range strings.SplitSeq(field, ",") {
		match := itemForm.FindStringSubmatch(item)
		if match == nil {
			return fmt.Errorf("cannot read the field %q", field)
		}
		step, _ := strconv.Atoi(match[1]) // 0 if there is none
		if step > size {
			return problem.Invalidf("the step in %q is longer than its field", field).
				WithHint(`for such an interval write "@every 90m" or the like`)
		}
	}
	return nil
}

// endsOnSunday matches Sunday or a range up to it, and captures the start of that.
var endsOnSunday = regexp.MustCompile(`(?i)^(?:(\w+)-)?(?:7|sun)$`)

// sundayAsZero rewrites the field of weekdays for the library, to which Sunday is only
// the first day of the week.
func sundayAsZero(field string) string {
	items := strings.Split(field, ",")
	for i, item := range items {
		match := endsOnSunday.FindStringSubmatch(item)
		if match == nil {
			continue
		}
		if from := match[1]; from == "" || from == "7" {
			items[i] = "0"
		} else {
			items[i] = from + "-6,0"
		}
	}
	return strings.Join(items, ",")
}
