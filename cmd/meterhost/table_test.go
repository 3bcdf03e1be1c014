package main

import "testing"

func TestATableAlignsNumbersToTheRight(t *testing.T) {
	a, out := newTestApp()
	a.table([]string{"meter", "", "power", "note"}, [][]string{
		{"電表", "", "-1.5", "two\nlines"},
		{"flat-1", "", "1e+21", "\x1b[2Jred"},
		{"x", "", "-", ""},
	})
	expectText(t, out.String(), `meter   power  note
電表     -1.5  two lines
flat-1  1e+21   [2Jred
x           -
`)
}

func TestATableWithNoRowsPrintsNothing(t *testing.T) {
	a, out := newTestApp()
	a.table([]string{"meter"}, nil)
	a.section([]string{"meter"}, nil)
	expectText(t, out.String(), "")
}
