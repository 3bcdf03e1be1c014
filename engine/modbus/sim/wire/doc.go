// Package wire is the device side of a bus: it hands requests to simulated
// devices, and paces and spoils their replies as real lines and gateways do. It
// works in memory on any clock, and on real sockets and ports. It knows nothing
// of meters.
//
// A [Line] has devices and [Faults]. Each connection to it is a session, which is driven in
// memory (memory.go) or on a real link (serve.go). A session finds the requests in the client's
// bytes (session.go), decides on each reply (answer.go, master.go), queues it until its time
// (queue.go), and turns it into bytes (spoil.go).
//
// All chance comes from the line's seed, so on a virtual clock a run can be repeated.
package wire
