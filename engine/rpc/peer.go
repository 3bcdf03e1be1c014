// Package rpc carries the calls of package api between processes: over the data
// folder's socket, and over the pipes of a script's process. Either side may call
// the other. It knows nothing of what the calls do.
package rpc

import (
	"bufio"
	"context"
	"io"
	"sync"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// Peer is one end of a connection. It is an api.Caller.
type Peer struct {
	conn     io.ReadWriteCloser
	handler  api.Caller
	liveness liveness
	work     sync.WaitGroup
	lost     chan struct{}

	// writeMu keeps messages whole.
	writeMu sync.Mutex

	// mu guards the calls in both directions.
	mu     sync.Mutex
	lastID uint64
	// outgoing has the inbox of each call of ours, and incoming has the other side's calls.
	outgoing map[uint64]chan message
	incoming map[uint64]*incomingCall
}

// ErrLost is the error of a call whose connection has ended.
var ErrLost = problem.New(problem.Unreachable, "the connection to the host has ended")

// NewPeer starts to serve the other side's calls with handler.
func NewPeer(conn io.ReadWriteCloser, handler api.Caller) *Peer {
	p := &Peer{
		conn:     conn,
		handler:  handler,
		lost:     make(chan struct{}),
		outgoing: map[uint64]chan message{},
		incoming: map[uint64]*incomingCall{},
	}
	p.work.Go(p.receive)
	return p
}

// Lost is closed when the connection has ended.
func (p *Peer) Lost() <-chan struct{} { return p.lost }

// Close ends the connection, cancels the calls being served and waits for them.
func (p *Peer) Close() error {
	_ = p.conn.Close() // the other side may have done so first
	p.work.Wait()
	return nil
}

func (p *Peer) send(m message) error {
	frame, err := m.encode()
	if err != nil {
		return err
	}
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	if _, err := p.conn.Write(frame); err != nil {
		return p.lostError()
	}
	return nil
}

// receive reads messages until the connection ends, or carries something else. That
// cancels the calls being served.
func (p *Peer) receive() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer close(p.lost)
	defer p.conn.Close()
	in := bufio.NewReaderSize(countingReader{p.conn, &p.liveness.reads}, maxHead)
	for {
		m, ok := readMessage(in)
		if !ok {
			return
		}
		p.dispatch(ctx, m)
	}
}

// dispatch hands a message to its call. It drops one for a call that has ended.
func (p *Peer) dispatch(ctx context.Context, m message) {
	p.mu.Lock()
	inbox := p.outgoing[m.ID]
	incoming := p.incoming[m.ID]
	p.mu.Unlock()
	switch m.Kind {
	case kindCall:
		p.serve(ctx, m)
	case kindCancel:
		if incoming != nil {
			incoming.cancel()
		}
	case kindInput:
		if incoming != nil {
			incoming.offerInput(m)
		}
	default:
		if inbox != nil {
			p.liveness.heldUp.Store(true)
			inbox <- m // a caller stays until the result, so a slow reader holds the sender back
			p.liveness.heldUp.Store(false)
		}
	}
}
