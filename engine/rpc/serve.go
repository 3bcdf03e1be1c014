package rpc

import (
	"context"
	"encoding/json"
	"io"
	"slices"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// incomingCall is a call of the other side's. It is the call's input and output.
type incomingCall struct {
	peer   *Peer
	id     uint64
	ctx    context.Context
	cancel context.CancelFunc
	input  chan message
	unread []byte
}

// serve starts to run a call, and answers it in the end.
func (p *Peer) serve(ctx context.Context, request message) {
	c := &incomingCall{peer: p, id: request.ID, input: make(chan message, 1)}
	c.ctx, c.cancel = context.WithCancel(ctx)
	p.mu.Lock()
	p.incoming[c.id] = c
	p.mu.Unlock()
	p.work.Go(func() {
		defer c.cancel()
		out, err := c.run(request)
		p.mu.Lock()
		delete(p.incoming, c.id)
		p.mu.Unlock()
		if err := c.sendResult(out, err); err != nil {
			// Say why there is no result. If that fails too, the caller is gone.
			_ = p.send(message{Kind: kindResult, ID: c.id, Error: problem.From(err)})
		}
	})
}

func (c *incomingCall) sendResult(out any, callErr error) error {
	body, err := json.Marshal(out)
	if err != nil {
		return err
	}
	return c.peer.send(message{Kind: kindResult, ID: c.id, Error: problem.From(callErr), body: body})
}

func (c *incomingCall) run(request message) (out any, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = problem.New(problem.Failed, "a bug in meterhost stopped the operation %s: %v", request.Op, r)
		}
	}()
	notes := startNoteQueue(c.peer, request.Trace)
	defer notes.finish()
	streams := api.Streams{In: c, Out: c}
	streams.Progress = func(line string) { notes.offer(message{Kind: kindProgress, ID: c.id, body: []byte(line)}) }
	if request.Trace {
		streams.Trace = func(e protocol.Event) { notes.offer(message{Kind: kindTrace, ID: c.id, Event: &e}) }
	}
	err = c.peer.handler.Call(api.WithStreams(c.ctx, streams), request.Op, json.RawMessage(request.body), &out)
	return out, err
}

func (c *incomingCall) Write(p []byte) (int, error) {
	for part := range slices.Chunk(p, chunkSize) {
		if err := c.peer.send(message{Kind: kindOutput, ID: c.id, body: part}); err != nil {
			return 0, err
		}
	}
	return len(p), c.ctx.Err()
}

func (c *incomingCall) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		chunk, err := c.pull()
		if err != nil {
			return 0, err
		}
		c.unread = chunk
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// pull asks the caller for more input, and waits for it.
func (c *incomingCall) pull() ([]byte, error) {
	if err := c.peer.send(message{Kind: kindPull, ID: c.id}); err != nil {
		return nil, err
	}
	select {
	case m := <-c.input:
		if m.Error != nil {
			return nil, m.Error
		}
		if len(m.body) == 0 {
			return nil, io.EOF
		}
		return m.body, nil
	case <-c.ctx.Done():
		return nil, c.ctx.Err()
	}
}

func (c *incomingCall) offerInput(m message) {
	select {
	case c.input <- m:
	default: // it was not asked for
	}
}

// noteQueue sends a call's progress and trace. It drops them when it is full, so that a
// caller who has stopped reading cannot hold a bus.
type noteQueue struct {
	waiting chan message
	done    chan struct{}
}

func startNoteQueue(p *Peer, withTrace bool) noteQueue {
	const roomForProgress, roomForTrace = 64, 4096
	room := roomForProgress
	if withTrace {
		room = roomForTrace
	}
	q := noteQueue{waiting: make(chan message, room), done: make(chan struct{})}
	go func() {
		defer close(q.done)
		for m := range q.waiting {
			_ = p.send(m) // a lost connection cancels the call
		}
	}()
	return q
}

func (q noteQueue) offer(m message) {
	select {
	case q.waiting <- m:
	default:
	}
}

// finish returns when the notes are sent, so that none follows the result.
func (q noteQueue) finish() {
	close(q.waiting)
	<-q.done
}
