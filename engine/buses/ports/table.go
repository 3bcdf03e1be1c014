package ports

import (
	"sync"
	"sync/atomic"

	"meterhost/engine/clock"
	"meterhost/engine/transport"
)

// Table has one entry for each serial port or socket, whichever names lead to it. It is safe
// for concurrent use.
type Table[S any] struct {
	clock  clock.Clock
	dial   transport.Dialer
	locate transport.Locator
	// connections counts the links that have been opened, and so gives each its number.
	connections atomic.Uint64

	mu         sync.Mutex
	byEndpoint map[string]*port[S]
}

// NewTable returns a table with no ports yet.
func NewTable[S any](c clock.Clock, dial transport.Dialer, locate transport.Locator) *Table[S] {
	return &Table[S]{clock: c, dial: dial, locate: locate, byEndpoint: map[string]*port[S]{}}
}

// port is one serial port or socket.
type port[S any] struct {
	endpoint string
	// users counts the routes that lead here. The table's mutex guards it.
	users int
	turn  Turn

	// Whoever has the turn owns the rest.

	// lastUser is the route that has last looked its name up and found this port.
	lastUser *Route[S]
	// link is nil while the port is closed.
	link transport.Link
	// linkLine and linkEndpoint say how and where the latest link was opened.
	linkLine     transport.Line
	linkEndpoint string
	// connection is the number of the latest link.
	connection uint64
	state      S
}

// isOpenFor reports whether the port has a link with the line settings of spec.
func (p *port[S]) isOpenFor(spec transport.Spec) bool {
	if p.link == nil {
		return false
	}
	return spec.Medium == transport.Network || p.linkLine == spec.Line
}

func (p *port[S]) hangUp() {
	if p.link == nil {
		return
	}
	_ = p.link.Close() // a link that fails to close is gone all the same
	p.link = nil
}

// join returns the port of the first endpoint that has one, or else a new port. The
// caller must leave it.
func (t *Table[S]) join(endpoints []string) *port[S] {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, endpoint := range endpoints {
		if p := t.byEndpoint[endpoint]; p != nil {
			p.users++
			return p
		}
	}
	p := &port[S]{endpoint: endpoints[0], users: 1, turn: NewTurn()}
	t.byEndpoint[p.endpoint] = p
	return p
}

// leave closes a port after its last user. The caller must not have the port's turn. With
// keepState the port stays in the table, so that its next user finds its state.
func (t *Table[S]) leave(p *port[S], keepState bool) {
	t.mu.Lock()
	p.users--
	wasLast := p.users == 0
	t.mu.Unlock()
	if !wasLast {
		return
	}

	// Until the link is really closed, a newcomer must find this port and wait for its turn.
	// With a new entry it would try to open the device a second time.
	p.turn.MustTake()
	defer p.turn.Release()
	p.hangUp()

	t.mu.Lock()
	defer t.mu.Unlock()
	if p.users == 0 && !keepState && t.byEndpoint[p.endpoint] == p {
		delete(t.byEndpoint, p.endpoint)
	}
}
