package ports

import (
	"context"
	"slices"
	"time"

	"meterhost/engine/transport"
	"meterhost/store/problem"
)

// Open makes sure of a link with the line settings of spec. It comes after Take. Before it
// dials it looks the name up again, so it may move the route to another port. If the context
// ends during that move, the route is left without a turn.
//
// Delay is a wait after dialling, for devices that ignore what comes at once.
func (r *Route[S]) Open(ctx context.Context, spec transport.Spec, delay time.Duration) error {
	if r.hasTurn && r.port.isOpenFor(spec) {
		return nil
	}
	endpoints, err := r.follow(ctx, spec)
	if err != nil {
		return err
	}
	if r.port.isOpenFor(spec) {
		return nil // the name has moved to a port that is open
	}
	r.port.hangUp()
	err = r.dial(ctx, spec, endpoints)
	r.dialFailed = err != nil
	if err != nil {
		return err
	}
	if err := r.table.clock.Sleep(ctx, delay); err != nil {
		r.port.hangUp() // the next user must not find a link that is not ready
		return err
	}
	return nil
}

// dial opens the link of the route's port. Endpoints are those that the name had just before.
func (r *Route[S]) dial(ctx context.Context, spec transport.Spec, endpoints []string) error {
	p := r.port
	link, err := r.table.dial(ctx, spec)
	if err != nil {
		return err
	}
	endpoint, known := transport.EndpointOf(link)
	if !known {
		endpoint = p.endpoint
	}
	if spec.Medium == transport.Serial && !slices.Contains(endpoints, endpoint) {
		_ = link.Close() // nothing was sent
		return problem.New(problem.Unreachable, "%s was replugged while it was being opened", spec.Address)
	}
	p.link = link
	p.linkLine = spec.Line
	p.linkEndpoint = endpoint
	p.connection = r.table.connections.Add(1)
	r.connection = p.connection
	r.call(r.hooks.Opened)
	return nil
}

// DialFailed reports whether the latest try to dial since Take has failed.
func (r *Route[S]) DialFailed() bool { return r.dialFailed }

// Link returns the port's link, or nil if that is closed or the route has no turn. To close
// it, call HangUp.
func (r *Route[S]) Link() transport.Link {
	if !r.hasTurn {
		return nil
	}
	return r.port.link
}

// Connection returns a number that no other link of the table has had, or 0 if Link is nil.
func (r *Route[S]) Connection() uint64 {
	if r.Link() == nil {
		return 0
	}
	return r.port.connection
}

// HangUp closes the port's link, if it is open and the route has the turn.
func (r *Route[S]) HangUp() {
	if r.hasTurn {
		r.port.hangUp()
	}
}
