package client

import (
	"sync"
	"sync/atomic"
	"time"

	"meterhost/engine/clock"
	"meterhost/engine/modbus/frame"
	"meterhost/engine/transport"
)

// Ports has one arbiter for each serial port or socket, whichever names lead to it.
type Ports struct {
	clock  clock.Clock
	dial   transport.Dialer
	locate transport.Locator
	// numbers gives out numbers that no two connections or events share.
	numbers atomic.Uint64

	mu         sync.Mutex
	byEndpoint map[string]*port
}

// NewPorts returns a set of ports, of which none is open.
func NewPorts(c clock.Clock, dial transport.Dialer, locate transport.Locator) *Ports {
	return &Ports{clock: c, dial: dial, locate: locate, byEndpoint: map[string]*port{}}
}

// NewBus returns a bus that takes turns with the others that lead to its port.
func (ps *Ports) NewBus() *Bus {
	b := &Bus{clock: ps.clock, ports: ps, turn: newTurn(), units: map[uint8]*unitHealth{}}
	b.route.pending = map[uint8][]pendingRequest{}
	return b
}

// port is one serial port or socket, and what is known of the line behind it.
type port struct {
	endpoint string
	// users counts the buses that lead here. The mutex of the Ports guards it.
	users int
	turn  chan struct{}

	// The holder of the turn owns the rest.
	lastUser *Bus
	link     transport.Link
	// linkLine and linkEndpoint say how and where the link was opened.
	linkLine     transport.Line
	linkEndpoint string
	connection   uint64
	openedAt     time.Duration

	in          receiver
	pdu, out    []byte
	transaction uint16
	quietFrom   time.Duration // when the line last carried anything
	// lastUnit and lastFunction are those of the latest request.
	lastUnit     uint8
	lastFunction frame.Function
	unanswered   int  // requests in a row that brought not one byte
	awaiting     bool // the latest request has had no reply
	echo         echoState

	peers map[uint8]*peer
	// lastSpeaker is the unit whose reply was last taken.
	lastSpeaker *peer
	habits
	lag    lag
	others otherMasters
}

// habits are what a line has shown. Each makes the client warier from then on.
type habits struct {
	// miscounts says that a reply of the wrong length has been seen.
	miscounts bool
	// repeats says that a reply has come twice.
	repeats bool
	// lags says that a request has got the reply to an earlier one, and not its own.
	lags bool
	// moving says that the same read, made twice in a row, has brought different replies.
	moving bool
}

func (h *habits) addHabits(other habits) {
	h.miscounts = h.miscounts || other.miscounts
	h.repeats = h.repeats || other.repeats
	h.lags = h.lags || other.lags
	h.moving = h.moving || other.moving
}

// margin is by how many bytes two replies must differ to be told apart. On a line
// that has sent a reply of the wrong length, a register or two proves nothing.
func (h habits) margin() int {
	if h.miscounts {
		return 4
	}
	return 0
}

func (p *port) hangUp() {
	if p.link == nil {
		return
	}
	_ = p.link.Close() // a link that fails to close is gone all the same
	p.link = nil
	p.awaiting = false
}

// join returns the port of the first endpoint that has one, or else a new port. The
// caller must leave it.
func (ps *Ports) join(endpoints []string) *port {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, endpoint := range endpoints {
		if p := ps.byEndpoint[endpoint]; p != nil {
			p.users++
			return p
		}
	}
	p := &port{endpoint: endpoints[0], users: 1, turn: newTurn(), peers: map[uint8]*peer{}}
	ps.byEndpoint[p.endpoint] = p
	return p
}

// leave closes a port after its last user, who must not have its turn. With
// remember, what is known of its line is kept for the next.
func (ps *Ports) leave(p *port, remember bool) {
	ps.mu.Lock()
	p.users--
	last := p.users == 0
	ps.mu.Unlock()
	if !last {
		return
	}
	// A newcomer finds the port, and waits for its turn, until it is really closed.
	<-p.turn
	p.hangUp()
	ps.mu.Lock()
	if p.users == 0 && !remember && ps.byEndpoint[p.endpoint] == p {
		delete(ps.byEndpoint, p.endpoint)
	}
	ps.mu.Unlock()
	p.turn <- struct{}{}
}
