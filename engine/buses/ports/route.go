package ports

import (
	"context"
	"slices"

	"meterhost/engine/transport"
)

// Route leads from one bus's name to its port. One goroutine at a time may use it, so a bus
// with several callers puts a [Turn] of its own in front.
type Route[S any] struct {
	table *Table[S]
	hooks Hooks[S]

	// port is where the name led when it was last looked up, or nil.
	port *port[S]
	// hasTurn says that the route has the turn at that port.
	hasTurn bool
	// moved says that the port has changed, and that the Moved hook is still to be called.
	moved bool
	// address is the name that was last looked up.
	address string
	// connection is the number of the link that the name was last seen to lead to.
	connection uint64
	dialFailed bool
}

// Hooks let a protocol keep its state in step with the port. Each is called while the route
// has the turn, with that port's state. Any may be nil.
type Hooks[S any] struct {
	// Moved is called at the route's first port, and whenever the port may not know the line
	// that the name leads to. An adapter that is replugged takes its line along to another port.
	Moved func(*S)
	// Opened is called for each link that this route opens.
	Opened func(*S)
	// Releasing is called before the route gives up the turn, also on its way to another port.
	Releasing func(*S)
}

// NewRoute returns a route that takes turns with the others that lead to its port.
func (t *Table[S]) NewRoute(hooks Hooks[S]) *Route[S] {
	return &Route[S]{table: t, hooks: hooks}
}

// Take waits for the turn at the port that spec leads to now. It opens nothing. It fails only
// if the context ends, and then the route has no turn.
func (r *Route[S]) Take(ctx context.Context, spec transport.Spec) error {
	r.dialFailed = false
	if r.port != nil {
		if err := r.waitForTurn(ctx); err != nil {
			return err
		}
		if !r.needsLookUp(spec) {
			return nil
		}
	}
	_, err := r.follow(ctx, spec)
	return err
}

// Release gives up the turn, if the route has it. The link stays open.
func (r *Route[S]) Release() {
	if !r.hasTurn {
		return
	}
	r.call(r.hooks.Releasing)
	r.hasTurn = false
	r.port.turn.Release()
}

// Close leaves the port. If no other route leads there, its link is closed and its state dropped.
func (r *Route[S]) Close() { r.leavePort(false) }

// State returns what the protocol knows of the line behind the port, or nil if the route
// has no turn. After Take and after Open it may be another port's.
func (r *Route[S]) State() *S {
	if !r.hasTurn {
		return nil
	}
	return &r.port.state
}

// needsLookUp reports whether the name may have left the port at which the route has the turn.
// A serial port's name is looked up each time. A host's name is looked up for each connection,
// since an open one leads to the same device whatever becomes of the name.
func (r *Route[S]) needsLookUp(spec transport.Spec) bool {
	if r.moved || spec.Medium == transport.Serial || spec.Address != r.address {
		return true
	}
	return r.port.link != nil && r.port.connection != r.connection
}

// follow looks the name up, and ends with the turn at the port that it leads to. It closes a
// link there that leads elsewhere. It returns the name's endpoints.
func (r *Route[S]) follow(ctx context.Context, spec transport.Spec) ([]string, error) {
	endpoints := r.table.locate(ctx, spec)
	for !r.hasTurn || !slices.Contains(endpoints, r.port.endpoint) {
		// Device numbers are few and are used again. Network addresses need not be.
		r.leavePort(spec.Medium == transport.Serial)
		r.port = r.table.join(endpoints)
		r.moved = true
		if err := r.waitForTurn(ctx); err != nil {
			return nil, err
		}
		if spec.Medium == transport.Serial { // it may have been replugged during the wait
			endpoints = r.table.locate(ctx, spec)
		}
	}

	p := r.port
	if !slices.Contains(endpoints, p.linkEndpoint) {
		p.hangUp()
	}
	// After two replugs the name is back at its port, which has served another line meanwhile.
	reopenedByOther := p.lastUser != r && p.connection != r.connection
	if r.moved || reopenedByOther {
		r.call(r.hooks.Moved)
	}
	p.lastUser = r
	r.moved = false
	r.address = spec.Address
	r.connection = p.connection
	return endpoints, nil
}

func (r *Route[S]) waitForTurn(ctx context.Context) error {
	if err := r.port.turn.Take(ctx); err != nil {
		return err
	}
	r.hasTurn = true
	return nil
}

func (r *Route[S]) leavePort(keepState bool) {
	r.Release()
	if r.port != nil {
		r.table.leave(r.port, keepState)
		r.port = nil
	}
}

func (r *Route[S]) call(hook func(*S)) {
	if hook != nil {
		hook(&r.port.state)
	}
}
