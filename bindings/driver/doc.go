// Package driver loads drivers, built in or a user's, in JavaScript or as a CSV
// table, and runs their steps in goja. Built-in drivers run in this process, and a
// user's JavaScript in a child process. It knows nothing of sites or the store.
//
// Each of the three kinds is a meter.Code. The files are best read in this order:
//
//   - Finding and checking a driver: library.go, outline.go, variants.go.
//   - A CSV table: csv.go, csvrow.go, csvaddress.go, csvnumber.go.
//   - Running JavaScript, in either process: prelude.js, instance.go, task.go, io.go.
//   - Carrying out its requests, always in this process: access.go, limits.go.
//   - A built-in driver: builtin.go.
//   - A user's: processfile.go, processstep.go, backoff.go; child.go is the other side.
package driver
