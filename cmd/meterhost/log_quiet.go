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
	// A warning or error is not logged again for a while. That while grows as long as
	// it keeps coming.
	quietFirst, quietMost = 10 * time.Minute, 24 * time.Hour
	// wordings is how many different errors about one thing are logged in such a while.
	// It bounds an error that changes in a way that outline does not see through.
	wordings = 10
	// remembered bounds the messages that are kept track of.
	remembered = 200_000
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

// quiet holds back a warning or error that has just been logged, and says how
// often it has done so when it lets the next one through.
type quiet struct {
	slog.Handler
	// scope tells apart the loggers that With has made.
	scope string
	*logHistory
}

type logKey [sha256.Size]byte

// logHistory is what a logger and those made from it have logged.
type logHistory struct {
	mu      sync.Mutex
	repeats map[logKey]*repeat
	// failing has the recoveries whose failure has been logged.
	failing map[logKey]bool
}

// repeat follows the lines that have one key.
type repeat struct {
	// since is when the present quiet while began, and seen when a line last came.
	since, seen time.Time
	quiet       time.Duration
	// logged counts the lines of this while, and held those since the last logged one.
	logged, held int
}

func newQuiet(handler slog.Handler) *quiet {
	history := &logHistory{repeats: map[logKey]*repeat{}, failing: map[logKey]bool{}}
	return &quiet{Handler: handler, logHistory: history}
}

func (q *quiet) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &quiet{q.Handler.WithAttrs(attrs), q.scope + slog.GroupValue(attrs...).String(), q.logHistory}
}

func (q *quiet) WithGroup(name string) slog.Handler {
	return &quiet{q.Handler.WithGroup(name), q.scope + name, q.logHistory}
}

func (q *quiet) Handle(ctx context.Context, r slog.Record) error {
	held, due := q.admit(r)
	if !due {
		return nil
	}
	if held > 0 {
		r.AddAttrs(slog.Int("repeats", held))
	}
	return q.Handler.Handle(ctx, r)
}

// admit decides whether a line is logged, and says how many like it were not.
func (q *quiet) admit(r slog.Record) (held int, due bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if r.Level < slog.LevelWarn {
		return 0, q.admitInfo(r)
	}
	if len(q.repeats) >= remembered {
		clear(q.repeats)
	}
	subject, detail := describeLine(r)
	held, due = q.count(q.key("text", r.Message+subject+detail), r.Time, 1)
	if !due {
		return 0, false
	}
	others, due := q.count(q.key("subject", r.Message+subject), r.Time, wordings)
	if !due {
		return 0, false
	}
	for _, end := range recoveries {
		if slices.Contains(end.failures, r.Message) && len(q.failing) < remembered {
			q.failing[q.recoveryKey(end, r)] = true
		}
	}
	return held + others, true
}

func (q *quiet) admitInfo(r slog.Record) bool {
	for _, end := range recoveries {
		if end.message == r.Message {
			key := q.recoveryKey(end, r)
			logged := q.failing[key]
			delete(q.failing, key)
			return logged
		}
	}
	return true
}

func (q *quiet) key(kind, text string) logKey {
	return sha256.Sum256([]byte(kind + "\n" + q.scope + "\n" + text))
}

func (q *quiet) recoveryKey(end recovery, r slog.Record) logKey {
	subject := ""
	for a := range r.Attrs {
		if slices.Contains(end.about, a.Key) {
			subject += "\n" + a.String()
		}
	}
	return q.key(end.message, subject)
}

// count notes a line, and lets through the first few of each quiet while.
func (h *logHistory) count(key logKey, now time.Time, few int) (held int, due bool) {
	const forgotten = 2 * time.Hour
	r := h.repeats[key]
	if r == nil {
		r = &repeat{}
		h.repeats[key] = r
	}
	switch {
	case r.quiet == 0 || now.Sub(r.seen).Abs() >= forgotten:
		*r = repeat{since: now, quiet: quietFirst, held: r.held}
	case now.Sub(r.since) >= r.quiet:
		*r = repeat{since: now, quiet: min(4*r.quiet, quietMost), held: r.held}
	}
	r.seen = now
	if r.logged == few {
		r.held++
		return 0, false
	}
	r.logged++
	held = r.held
	r.held = 0
	return held, true
}

// describeLine splits a line's attributes into those that name what it is about, and
// the outline of what happened. Counts, durations and times are in neither.
func describeLine(r slog.Record) (subject, detail string) {
	for a := range r.Attrs {
		switch {
		case a.Key == "error" || a.Key == "earlier":
			detail += "\n" + outline(a.String())
		case a.Value.Kind() == slog.KindString:
			subject += "\n" + a.String()
		}
	}
	return subject, detail
}

// changing matches what may differ between two reports of one fault: a run of words
// that have a digit, are a byte in hex, or are as long as a random name.
var changing = regexp.MustCompile(`(?:(?:[\pL\d]*\d[\pL\d]*|\b[[:xdigit:]]{2}\b|\b[A-Za-z]{20,})[ .,:+-]*)+`)

// outline returns a text without its changing parts.
func outline(text string) string {
	const longest = 4 << 10
	return changing.ReplaceAllString(text[:min(len(text), longest)], "#")
}
