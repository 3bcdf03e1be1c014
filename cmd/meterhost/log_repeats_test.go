package main

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"
)

// timedLog is a logger whose lines get the time that the test has set.
type timedLog struct {
	t       *testing.T
	out     strings.Builder
	handler slog.Handler
	now     time.Time
}

func newTimedLog(t *testing.T) *timedLog {
	l := &timedLog{t: t, now: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)}
	log, err := newLogger(&l.out, "info", "text")
	must(t, err)
	l.handler = log.Handler()
	return l
}

// add logs a line, and lets a second pass.
func (l *timedLog) add(level slog.Level, message string, attrs ...any) {
	r := slog.NewRecord(l.now, level, message, 0)
	r.Add(attrs...)
	must(l.t, l.handler.Handle(l.t.Context(), r))
	l.now = l.now.Add(time.Second)
}

func (l *timedLog) expect(text string, want int) {
	l.t.Helper()
	if got := strings.Count(l.out.String(), text); got != want {
		l.t.Errorf("%q is logged %d times, want %d:\n%.2000s", text, got, want, l.out.String())
	}
}

func TestAChangingPartDoesNotMakeAnotherError(t *testing.T) {
	failure := func(format string, arg any) []any { return []any{"error", fmt.Sprintf(format, arg)} }
	for name, attrs := range map[string]func(i int) []any{
		"temporary file": func(int) []any { return failure("open .meterhost-%s.tmp: denied", rand.Text()) },
		"port":           func(i int) []any { return failure("read 127.0.0.1:%d: reset", 9990+i) },
		"duration":       func(i int) []any { return failure("took %v", time.Duration(i*i*i)*time.Duration(i*997)) },
		"bytes":          func(i int) []any { return failure("got % X.", rand.Text()[:1+i%9]+"\xff") },
		"hex id":         func(i int) []any { return failure("request 7%x failed", i*7919) },
		"count":          func(i int) []any { return []any{"count", i} },
		"step":           func(i int) []any { return []any{"by", time.Duration(i) * time.Second} },
		"time":           func(i int) []any { return []any{"due", time.Unix(int64(i), 0)} },
		"dated file":     func(i int) []any { return []any{"earlier", fmt.Sprintf("bill.2026%04d.csv", i)} },
	} {
		t.Run(name, func(t *testing.T) {
			l := newTimedLog(t)
			for i := range 601 {
				l.add(slog.LevelError, "job failed", attrs(i)...)
			}
			l.expect("job failed", 2)
			l.expect("repeats=599", 1)
		})
	}
}

func TestOtherErrorsAndOtherSubjectsAreLogged(t *testing.T) {
	l := newTimedLog(t)
	for i := range 30 {
		l.add(slog.LevelError, "meter failed", "meter", fmt.Sprint("flat-", i), "error", "no reply")
		l.add(slog.LevelError, "meter failed", "meter", fmt.Sprint("flat-", i), "error", "a bad checksum")
		l.add(slog.LevelInfo, "exported", "path", "bill.csv")
	}
	l.expect("meter failed", 60)
	l.expect("exported", 30)
}

func TestEndlessWordingsAreBounded(t *testing.T) {
	l := newTimedLog(t)
	for i := range 600 {
		l.add(slog.LevelError, "job failed", "error", "no file "+strings.Repeat("x ", i))
	}
	l.expect("job failed", 10)
	l.add(slog.LevelError, "job failed", "error", "something new")
	l.expect("repeats=590", 1)
}

func TestEachOfAScriptsOwnWarningsIsLoggedOnce(t *testing.T) {
	l := newTimedLog(t)
	for range 2 {
		for i := range 40 {
			l.add(slog.LevelWarn, fmt.Sprintf("flat-%d has no bill", i), "site", "yard", "job", "bill")
		}
	}
	l.expect("has no bill", 40)
}

func TestAMeterThatFlapsIsAsQuietAsADeadOne(t *testing.T) {
	l := newTimedLog(t)
	for range 1800 {
		l.add(slog.LevelError, "meter failed", "site", "yard", "meter", "main", "code", "timeout", "error", "no reply")
		l.add(slog.LevelInfo, "meter is back", "site", "yard", "meter", "main")
	}
	l.expect("meter failed", 3)
	l.expect("meter is back", 3)
	expectMatch(t, l.out.String(), `meter is back.*\n$`)
}

func TestAnErrorThatKeepsComingIsLoggedEverMoreRarely(t *testing.T) {
	l := newTimedLog(t)
	// The two meters take turns, for a day.
	for i := range 12 * 3600 {
		for _, meter := range []string{"a", "b"} {
			l.add(slog.LevelError, "meter failed", "meter", meter, "error", fmt.Sprint(i, " stray bytes"))
		}
	}
	l.expect("meter=a", 5) // at once, and then after 10, 40, 160 and 640 minutes
	l.expect("repeats=299\n", 2)
}

func TestAnErrorThatHasStayedAwayStartsAfresh(t *testing.T) {
	l := newTimedLog(t)
	// The last two lines would otherwise fall in a quiet period of 160 minutes.
	for _, pause := range []time.Duration{0, 10 * time.Minute, 40 * time.Minute, 2 * time.Hour, 10 * time.Minute} {
		l.now = l.now.Add(pause)
		l.add(slog.LevelError, "job failed")
	}
	l.expect("job failed", 5)
}

func TestDerivedLoggersAreQuietEachByItself(t *testing.T) {
	l := newTimedLog(t)
	root := l.handler
	for range 2 {
		for _, site := range []string{"yard", "barn"} {
			l.handler = root.WithAttrs([]slog.Attr{slog.String("site", site)})
			l.add(slog.LevelError, "job failed")
			l.handler = root.WithGroup(site)
			l.add(slog.LevelError, "job failed", "error", "full")
		}
	}
	for _, part := range []string{"site=yard", "site=barn", "yard.error=full", "barn.error=full"} {
		l.expect(part, 1)
	}
}
