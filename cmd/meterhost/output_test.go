package main

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestProgressInAFileIsRare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, out := newTestApp()
		for _, line := range []string{"0.0 s", "1.5 s", "3.0 s", "4.5 s", "6.0 s", ""} {
			a.progress(line)
			time.Sleep(1500 * time.Millisecond)
		}
		expectText(t, out.String(), "3.0 s\n6.0 s\n")
	})
}

func TestProgressOnATerminalGivesWayToOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, out := newTestApp()
		a.redrawProgress(strings.Repeat("é", 100))
		a.redrawProgress("too soon")
		a.printf("one")
		a.printf("two")
		expectText(t, out.String(), "\r\x1b[K"+strings.Repeat("é", 78)+"\r\x1b[Kone\ntwo\n")
	})
}
