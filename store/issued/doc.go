// Package issued keeps bills that have been sent, so that they never change, and makes each
// next one good for what the earlier ones charged too much or too little.
//
// A bill is recorded with its rows, the meters' terms, and what it charged for each counter
// and stretch of time (bill.go). Issuing one (issue.go) derives the period's rows as usual. It
// then derives the earlier periods again, from today's readings under their own terms
// (terms.go), and sets that against their charges (ledger.go). The difference is carried
// over (carry.go). compare.go tells where today's data or terms differ from a bill.
//
// It knows no files, prices or JavaScript. docs/issuing.md has the rules for users.
package issued
