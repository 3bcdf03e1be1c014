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
	if err != nil {
		t.Fatal(err)
	}
	l.handler = log.Handler()
	return l
}

// add logs a line, and lets a second pass.
func (l *timedLog) add(level slog.Level, message string, attrs ...any) {
	r := slog.NewRecord(l.now, level, message, 0)
	r.Add(attrs...)
	if err := l.handler.Handle(l.t.Context(), r); err != nil {
		l.t.Fatal(err)
	}
	l.now = l.now.Add(time.Second)
}

func (l *timedLog) expect(text string, want int) {
	l.t.Helper()
	if got := strings.Count(l.out.String(), text); got != want {
		l.t.Errorf("%q is logged %d times, want %d:\n%.2000s", text, got, want, l.out.String())
	}
}

func TestAChangingPartDoesNotMakeAnotherError(t *testing.T) {
	for name, attrs := range map[string]func(i int) []any{
		"temporary file": func(int) []any { return []any{"error", "open .meterhost-" + rand.Text() + ".tmp: denied"} },
		"port":           func(i int) []any { return []any{"error", fmt.Sprintf("read 127.0.0.1:%d: reset", 9990+i)} },
		"duration":       func(i int) []any { return []any{"error", fmt.Sprint("took ", time.Duration(i*i*i*i*997))} },
		"bytes":          func(i int) []any { return []any{"error", fmt.Sprintf("got % X.", rand.Text()[:1+i%9]+"\xff")} },
		"hex id":         func(i int) []any { return []any{"error", fmt.Sprintf("request 7%x failed", i*7919)} },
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
	if lines := strings.Split(strings.TrimSpace(l.out.String()), "\n"); !strings.Contains(lines[len(lines)-1], "back") {
		t.Error("the log ends with a failure that is over:", lines)
	}
}
