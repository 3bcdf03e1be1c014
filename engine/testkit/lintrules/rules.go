//go:build ruleguard

// Package lintrules holds the project's own rules of style, which golangci-lint applies
// through gocritic. It is no part of the program.
package lintrules

import "github.com/quasilyte/go-ruleguard/dsl"

// A reader takes what follows "if" or "switch" for the condition. So only a declaration
// for that condition may stand there, as in `if err := f(); err != nil`.
func smuggledStatement(m dsl.Matcher) {
	m.Match(
		`if $first; $_ { $*_ }`,
		`if $first; $_ { $*_ } else { $*_ }`,
		`if $first; $_ { $*_ } else if $*_ { $*_ }`,
		`if $first; $_ { $*_ } else if $*_ { $*_ } else { $*_ }`,
		`switch $first; { $*_ }`,
		`switch $first; $_ { $*_ }`,
	).
		Where(!m["first"].Text.Matches(`^[\w, ]+ := `)).
		At(m["first"]).
		Report("put this statement on a line of its own, before the condition")
}

// To see which value goes where, a reader has to count commas.
func longAssignment(m dsl.Matcher) {
	m.Match(
		`$_, $_, $_, $*_ = $_, $_, $*_`,
		`$_, $_, $_, $*_ := $_, $_, $*_`,
	).
		Report("assign one thing a statement")
}

func mapAsCondition(m dsl.Matcher) {
	m.Match(`map[bool]$_{$*_}[$_]`).Report("write this as an if")
}

func invalidInput(m dsl.Matcher) {
	m.Match(`problem.New(problem.Invalid, $*_)`).Report("use problem.Invalidf")
}
