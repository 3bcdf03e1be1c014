// Package js is what site scripts, the REPL and drivers share of goja:
//
//   - loading files as people save them (text.go, bundle.go, imports.go);
//   - moving plain data between Go and a runtime, and checking arguments (bridge.go, arguments.go);
//   - errors that point at the user's own line (errors.go).
//
// Of the API that scripts see it has only decode and encode, which drivers have too.
// It knows nothing of the host.
package js
