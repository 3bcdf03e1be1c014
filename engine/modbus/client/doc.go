// Package client is the Modbus client. It paces requests, retries reads, and never credits a
// reply to a request that it may not belong to. It knows units and registers, and nothing of
// what they mean. Which port a name leads to, and whose turn it is there, it leaves to package ports.
//
// # The model
//
// A [Bus] is a name, such as a serial device or a gateway. [Bus.Hold] lends it to one caller as
// a [Conn]. Behind the name is a port, and behind that a line with units on it. What is known of
// the line (type line) and of each unit (type unitState) is kept at the port, so that all names
// of one port share it.
//
// A call, such as [Conn.Do], makes one or more attempts. An attempt opens the link, resyncs if it
// must, and makes an exchange: it sends the request once, and judges each frame that comes.
//
// # Why a reply is doubted
//
// A reply to a read does not say which registers it holds. It shows only its function and its
// length, which here are called its shape. A transaction id is no proof, since a gateway puts the
// current one on whatever the meter sends. So a reply can pass for another of its shape in four ways:
//
//   - It is late. A unit answers in order, so the client lists the requests that each unit may
//     still answer (outstanding.go). If one of those has the shape of the next request, it first
//     sends a read of another shape. Once that is answered, the earlier replies have come or
//     never will. This is a resync (resync.go, resyncreads.go).
//   - It is a second copy. A reply that is the same as the one before is taken only after asking
//     again, with some exceptions for registers that stand still (copies.go).
//   - The gateway lags: it gives each request the reply to the one before. That shows when two
//     replies in a row should differ in length, so the client sees to it that some do (lag.go).
//   - It is another master's. The client notes the shapes that such a master gets (masters.go).
//     A reply of such a shape counts only once it is confirmed (confirm.go, crosscheck.go).
//
// The last two may come to light only after a reply was taken. [Conn.Vouch] then has the reads
// made again (vouch.go). On a line without faults a read costs one request, apart from the rare
// checks that docs/buses.md lists. That page also says what the method cannot catch.
//
// # Reading order
//
//	bus.go, conn.go               the API
//	line.go, unit.go, call.go     the state of a line, of a unit and of one call
//	retry.go, exchange.go         the attempts of a call; one request and the wait for its reply
//	receive.go, idle.go, echo.go  finding frames in bytes; the time between requests; adapters that echo
//	shape.go, judge.go            whether a frame is the reply
//	stray.go, noreply.go          what it is otherwise; the error if no reply came
//	the files named above         the four doubts
//	replug.go                     taking what is known along to another port
//	round.go, knock.go            polling several units, some of which are silent
//	health.go, cost.go, trace.go  counts; line time; showing frames
//
// TestNoWrongValueUnderAnyMixOfFaults tries all the rules together. Run it with many seeds after
// any change to them.
package client
