// Package bindings is the script API. It runs a site script in goja, checks the
// arguments of its calls, and turns them into those of package api. It knows nothing
// of bytes on a bus or of the database.
//
// meterhost.d.ts is the API's reference. runtime.go lists the globals and meter.go a
// meter's methods. Each part of the API has a file:
//
//	declaring    site.go, meter.go, poll.go, schedule.go, publish.go, alarms.go
//	at a meter   read.go, configure.go, registers.go
//	stored data  record.go, readings.go, billing.go, corrections.go, export.go, state.go
//	the rest     time.go, env.go, http.go, console.go
//
// A function of the API throws by a panic, which goja turns into an exception: see
// Throw and Check in package js, and [Ask].
//
// A hosted script has a process of its own (package process). scripts.go is the host's
// side of it and child.go the script's. Package repl uses a [Runtime] directly.
package bindings
