package schedule

import (
	"testing"
	"time"
)

// clock returns a time of day such as 10:30:00, on one day in UTC.
func clock(text string) time.Time {
	t, err := time.Parse(time.DateTime, "2026-03-01 "+text)
	if err != nil {
		panic(err)
	}
	return t
}

func mustParse(t *testing.T, text string) Cron {
	t.Helper()
	cron, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return cron
}

// hourly returns a timetable that was declared at 09:30, and has run for 10:00.
func hourly(t *testing.T) *Timetable {
	var table Timetable
	table.Follow(mustParse(t, "@hourly"), time.UTC, clock("09:30:00"))
	due, _ := table.Take(clock("10:00:00"))
	table.Ran(due)
	return &table
}

func TestTakeCountsWhatIsDueAndMovesOn(t *testing.T) {
	for _, c := range []struct {
		now, next string
		count     int64
	}{
		{"10:59:59", "11:00:00", 0},
		{"11:00:00", "12:00:00", 1},
		{"11:59:59", "12:00:00", 1},
		{"12:00:00", "13:00:00", 2},
		{"15:30:00", "16:00:00", 5},
	} {
		table := hourly(t)
		first, count := table.Take(clock(c.now))
		if count != c.count || !table.Next().Equal(clock(c.next)) {
			t.Errorf("at %s, %d are due and the next is %v", c.now, count, table.Next())
		}
		if count > 0 && !first.Equal(clock("11:00:00")) {
			t.Errorf("at %s, the first that is due is %v", c.now, first)
		}
	}
}

func TestOnlyAnotherLineOrZoneMovesTheNextTime(t *testing.T) {
	for _, c := range []struct {
		cron string
		zone *time.Location
		next string
	}{
		{"@hourly", time.UTC, "11:00:00"},
		{"0 * * * *", time.UTC, "12:00:00"},
		{"@hourly", time.FixedZone("India", 5*3600+1800), "11:30:00"},
	} {
		table := hourly(t)
		table.Follow(mustParse(t, c.cron), c.zone, clock("11:10:00"))
		if !table.Next().Equal(clock(c.next)) {
			t.Errorf("%s in %v: the next is %v", c.cron, c.zone, table.Next())
		}
	}
}

func TestTheNextTimeAfterTheClockHasMoved(t *testing.T) {
	type move func(*Timetable, time.Time)
	// afterStepBack makes a move on a timetable that was set back to 07:30.
	afterStepBack := func(then move) move {
		return func(table *Timetable, now time.Time) {
			table.Restart(clock("07:30:00"))
			table.Ran(clock("07:00:00"))
			then(table, now)
		}
	}
	for _, c := range []struct {
		name      string
		move      move
		now, next string
	}{
		{"a restart repeats", (*Timetable).Restart, "08:30:00", "09:00:00"},
		{"or does not", (*Timetable).RestartUnrepeated, "08:30:00", "11:00:00"},
		{"with nothing to repeat", (*Timetable).RestartUnrepeated, "12:30:00", "13:00:00"},
		{"a time just passed is due", (*Timetable).Resume, "14:00:00.9", "14:00:00"},
		{"but no older one", (*Timetable).Resume, "14:00:01", "15:00:00"},
		{"nor one that has run", (*Timetable).Resume, "10:00:00.5", "11:00:00"},
		{"a step forward leaves what is overdue", (*Timetable).SkipDone, "15:30:00", "11:00:00"},
		{"but not what has run", afterStepBack((*Timetable).SkipDone), "10:30:00", "11:00:00"},
		{"unless the clock is still before it", afterStepBack((*Timetable).SkipDone), "09:30:00", "08:00:00"},
		{"a backlog is one run", (*Timetable).SkipBacklog, "15:30:00", "15:30:00"},
		{"no backlog is none", (*Timetable).SkipBacklog, "10:30:00", "11:00:00"},
	} {
		table := hourly(t)
		c.move(table, clock(c.now))
		if !table.Next().Equal(clock(c.next)) {
			t.Errorf("%s: the next is %v, want %s", c.name, table.Next(), c.next)
		}
	}
}

func TestCountAfterLeavesOutItsStartAndTakesInItsEnd(t *testing.T) {
	if count := hourly(t).CountAfter(clock("10:00:00"), clock("13:00:00")); count != 3 {
		t.Error(count)
	}
}
