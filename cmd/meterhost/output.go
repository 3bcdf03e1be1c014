package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"
	"unicode"

	"golang.org/x/term"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
)

// printf prints a line of a command's result.
func (a *app) printf(format string, args ...any) {
	a.say(a.out, printable(fmt.Sprintf(format, args...)))
}

// notef prints a remark that is not part of the result.
func (a *app) notef(format string, args ...any) {
	a.say(a.errOut, printable(fmt.Sprintf(format, args...)))
}

// printable keeps text from a meter or a file from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return ' '
		}
		return r
	}, text)
}

func (a *app) json(value any) error {
	a.progress("")
	encoder := json.NewEncoder(a.out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// printForScript takes what a script gives to console.log.
func (a *app) printForScript(site, text string) {
	if a.logFormat == "json" {
		a.log.Info(text, "site", site)
		return
	}
	a.say(a.out, text)
}

func (a *app) tracer(e protocol.Event) { a.say(a.errOut, e.String()) }

// say writes a line, in place of any progress.
func (a *app) say(w io.Writer, line string) {
	a.progress("")
	a.outputMu.Lock()
	defer a.outputMu.Unlock()
	fmt.Fprintln(w, line)
}

// streams gives a command's calls their input and output, and a place for progress and traces.
func (a *app) streams(ctx context.Context, in io.Reader, out io.Writer) context.Context {
	s := api.Streams{In: in, Out: out, Progress: a.progress}
	if a.trace {
		s.Trace = a.tracer
	}
	return api.WithStreams(ctx, s)
}

// eraseLine empties a terminal's line, and puts the cursor at its start.
const eraseLine = "\r\x1b[K"

// progress keeps one line up to date on a terminal, and writes one now and then
// elsewhere. An empty line clears it.
func (a *app) progress(line string) {
	a.outputMu.Lock()
	defer a.outputMu.Unlock()
	switch {
	case line == "":
		a.eraseProgress()
	case isTerminal(a.errOut):
		a.redrawProgress(line)
	default:
		a.appendProgress(line)
	}
}

func (a *app) eraseProgress() {
	if a.progressOnScreen {
		fmt.Fprint(a.errOut, eraseLine)
		a.progressOnScreen = false
	}
}

func (a *app) redrawProgress(line string) {
	const interval = 50 * time.Millisecond
	const width = 78 // a line that wraps could not be erased
	if time.Since(a.progressShownAt) > interval {
		fmt.Fprintf(a.errOut, "%s%.*s", eraseLine, width, printable(line))
		a.progressShownAt = time.Now()
		a.progressOnScreen = true
	}
}

// appendProgress leaves out the first interval, so that a quick command writes nothing.
func (a *app) appendProgress(line string) {
	const interval = 2 * time.Second
	if a.progressShownAt.IsZero() {
		a.progressShownAt = time.Now()
		return
	}
	if time.Since(a.progressShownAt) > interval {
		fmt.Fprintln(a.errOut, line)
		a.progressShownAt = time.Now()
	}
}

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}
