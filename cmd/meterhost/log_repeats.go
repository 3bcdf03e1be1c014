package main

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"regexp"
	"slices"
	"sync"
	"time"
)

const (
	// A warning or error is not logged again during a quiet period. Each period is longer
	// than the one before, as long as the line keeps coming.
	firstQuietPeriod   = 10 * time.Minute
	quietPeriodGrowth  = 4
	longestQuietPeriod = 24 * time.Hour
	// forgetAfter is how long a line must stay away to start again at the first period.
	forgetAfter = 2 * time.Hour
	// maxErrorsPerSubject is how many different errors about one thing are logged in a period.
	// It bounds an error that changes in a way that withoutChangingParts does not see through.
	maxErrorsPerSubject = 10
	// maxRemembered bounds each map of a logHistory.
	maxRemembered = 200_000
)

// recovery is a line that says that a failure is over. It is logged only after one of
// its failures has been, so something that comes and goes is as quiet as something
// that stays, and a logged failure is always followed by its end.
type recovery struct {
	message  string
	failures []string
	// about names the attributes that say what has failed.
	about []string
}

var recoveries = []recovery{
	{"meter is back", []string{"meter failed"}, []string{"site", "meter"}},
	{"poll is on time again", []string{"poll failed"}, []string{"site", "poll"}},
	{"bus is sound again", []string{"bus needs attention"}, []string{"bus"}},
	{"the clock is believed again", []string{"clock failed"}, nil},
	{"script restarted", []string{"script failed", "job failed"}, []string{"site"}},
	{"the readings that were held in memory are stored", []string{"store failed"}, nil},
	{"publishing has caught up", []string{"publishing fails; readings wait in the store"}, nil},
}

// repeatFilter holds back a warning or error that has just been logged, and says how
// often it has done so when it lets the next one through.
type repeatFilter struct {
	slog.Handler
	// scope tells apart the loggers that With has made.
	scope   string
	history *logHistory
}

// logKey is a hash, so that a long line takes no more memory than a short one.
type logKey [sha256.Size]byte

// logHistory is what a logger and those made from it have logged.
type logHistory struct {
	mu      sync.Mutex
	repeats map[logKey]*repeatCounter
	// failing has the recoveries whose failure has been logged.
	failing map[logKey]bool
}

func newRepeatFilter(handler slog.Handler) *repeatFilter {
	history := &logHistory{repeats: map[logKey]*repeatCounter{}, failing: map[logKey]bool{}}
	return &repeatFilter{Handler: handler, history: history}
}

func (f *repeatFilter) WithAttrs(attrs []slog.Attr) slog.Handler {
	scope := f.scope + slog.GroupValue(attrs...).String()
	return &repeatFilter{Handler: f.Handler.WithAttrs(attrs), scope: scope, history: f.history}
}

func (f *repeatFilter) WithGroup(name string) slog.Handler {
	return &repeatFilter{Handler: f.Handler.WithGroup(name), scope: f.scope + name, history: f.history}
}

func (f *repeatFilter) Handle(ctx context.Context, r slog.Record) error {
	held, allowed := f.allow(r)
	if !allowed {
		return nil
	}
	if held > 0 {
		r.AddAttrs(slog.Int("repeats", held))
	}
	return f.Handler.Handle(ctx, r)
}

// allow decides whether a line is logged, and says how many like it were held back.
func (f *repeatFilter) allow(r slog.Record) (held int, allowed bool) {
	f.history.mu.Lock()
	defer f.history.mu.Unlock()
	if r.Level < slog.LevelWarn {
		return 0, f.allowInfo(r)
	}
	return f.allowFailure(r)
}

func (f *repeatFilter) allowInfo(r slog.Record) bool {
	for _, rec := range recoveries {
		if rec.message == r.Message {
			key := f.recoveryKey(rec, r)
			failureLogged := f.history.failing[key]
			delete(f.history.failing, key)
			return failureLogged
		}
	}
	return true
}

func (f *repeatFilter) allowFailure(r slog.Record) (held int, allowed bool) {
	if len(f.history.repeats) >= maxRemembered {
		clear(f.history.repeats)
	}
	subject, detail := describeLine(r)
	sameText := f.history.counter(f.key("text", r.Message+subject+detail))
	heldWithSameText, allowed := sameText.add(r.Time, 1)
	if !allowed {
		return 0, false
	}
	sameSubject := f.history.counter(f.key("subject", r.Message+subject))
	heldWithOtherText, allowed := sameSubject.add(r.Time, maxErrorsPerSubject)
	if !allowed {
		return 0, false
	}
	f.expectRecovery(r)
	return heldWithSameText + heldWithOtherText, true
}

func (f *repeatFilter) expectRecovery(failure slog.Record) {
	for _, rec := range recoveries {
		if slices.Contains(rec.failures, failure.Message) && len(f.history.failing) < maxRemembered {
			f.history.failing[f.recoveryKey(rec, failure)] = true
		}
	}
}

func (f *repeatFilter) key(kind, text string) logKey {
	return sha256.Sum256([]byte(kind + "\n" + f.scope + "\n" + text))
}

// recoveryKey is the same for a failure and for the line that ends it.
func (f *repeatFilter) recoveryKey(rec recovery, r slog.Record) logKey {
	subject := ""
	for a := range r.Attrs {
		if slices.Contains(rec.about, a.Key) {
			subject += "\n" + a.String()
		}
	}
	return f.key(rec.message, subject)
}

func (h *logHistory) counter(key logKey) *repeatCounter {
	if h.repeats[key] == nil {
		h.repeats[key] = &repeatCounter{}
	}
	return h.repeats[key]
}

// repeatCounter follows the lines that have one key.
type repeatCounter struct {
	periodStart time.Time
	// period is 0 before the first line.
	period   time.Duration
	lastSeen time.Time
	// logged counts the lines of this period, and held those since the last logged one.
	logged int
	held   int
}

// add counts a line, and allows the first few of each quiet period.
func (c *repeatCounter) add(now time.Time, perPeriod int) (held int, allowed bool) {
	forgotten := now.Sub(c.lastSeen).Abs() >= forgetAfter // the clock may have been set back
	if c.period == 0 || forgotten {
		c.startPeriod(now, firstQuietPeriod)
	} else if now.Sub(c.periodStart) >= c.period {
		c.startPeriod(now, min(quietPeriodGrowth*c.period, longestQuietPeriod))
	}
	c.lastSeen = now
	if c.logged == perPeriod {
		c.held++
		return 0, false
	}
	c.logged++
	held = c.held
	c.held = 0
	return held, true
}

func (c *repeatCounter) startPeriod(now time.Time, length time.Duration) {
	c.periodStart = now
	c.period = length
	c.logged = 0
}

// describeLine splits a line's attributes into those that name what it is about, and
// those that say what happened. Counts, durations and times are in neither.
func describeLine(r slog.Record) (subject, detail string) {
	for a := range r.Attrs {
		switch {
		case a.Key == "error" || a.Key == "earlier":
			detail += "\n" + withoutChangingParts(a.String())
		case a.Value.Kind() == slog.KindString:
			subject += "\n" + a.String()
		}
	}
	return subject, detail
}

// changing matches what may differ between two reports of one fault: a run of words
// that have a digit, are a byte in hex, or are as long as a random name.
var changing = regexp.MustCompile(`(?:(?:[\pL\d]*\d[\pL\d]*|\b[[:xdigit:]]{2}\b|\b[A-Za-z]{20,})[ .,:+-]*)+`)

func withoutChangingParts(text string) string {
	const longest = 4 << 10
	return changing.ReplaceAllString(text[:min(len(text), longest)], "#")
}
