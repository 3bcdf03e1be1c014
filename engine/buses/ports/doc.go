// Package ports answers two questions for the buses of any protocol: which serial port or
// socket does a name lead to now, and whose turn is it there?
//
// Two names can lead to one port, and after a replug a name can lead to another. So a [Table]
// keeps its ports by endpoint, and each bus reaches them through a [Route] of its own:
//
//	if err := route.Take(ctx, spec); err != nil { // waits for the turn at the port
//		return err
//	}
//	defer route.Release()
//	if err := route.Open(ctx, spec, 0); err != nil { // dials, unless the link is open
//		return err
//	}
//	if err := route.Link().Write(request); err != nil {
//		route.HangUp() // the next Open dials again
//	}
//
// The link stays open between turns, and is closed when the last route leaves its port.
//
// The package knows no frames and no protocol. What a protocol learns of the line behind a
// port is the type parameter S, of which each port has one value.
package ports
