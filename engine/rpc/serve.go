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

const chunk = 256 << 10

// served is a call of the other side's. It is the call's input and output.
type served struct {
	peer   *Peer
	id     uint64
	ctx    context.Context
	cancel context.CancelFunc
	input  chan message
	unread []byte
}

func (p *Peer) serve(ctx context.Context, call message) {
	s := &served{peer: p, id: call.ID, input: make(chan message, 1)}
	s.ctx, s.cancel = context.WithCancel(ctx)
	p.mu.Lock()
	p.served[s.id] = s
	p.mu.Unlock()
	p.work.Go(func() {
		defer s.cancel()
		out, err := s.run(call)
		p.mu.Lock()
		delete(p.served, s.id)
		p.mu.Unlock()
		body, failure := json.Marshal(out)
		if failure == nil {
			failure = p.send(message{Kind: kindResult, ID: s.id, Error: problem.From(err), body: body})
		}
		if failure != nil {
			_ = p.send(message{Kind: kindResult, ID: s.id, Error: problem.From(failure)}) // or the caller is gone
		}
	})
}

func (s *served) run(call message) (out any, err error) {
	// Notes go through a queue and are dropped when it is full, so that a caller
	// who has stopped reading cannot hold a bus.
	notes, sent := make(chan message, 64), make(chan struct{})
	if call.Trace {
		notes = make(chan message, 4096)
	}
	go func() {
		defer close(sent)
		for m := range notes {
			_ = s.peer.send(m) // a lost connection cancels the call
		}
	}()
	note := func(m message) {
		select {
		case notes <- m:
		default:
		}
	}
	defer func() {
		close(notes)
		<-sent
		if r := recover(); r != nil {
			err = problem.New(problem.Failed, "a bug in meterhost stopped the operation %s: %v", call.Op, r)
		}
	}()
	streams := api.Streams{In: s, Out: s, Progress: func(line string) { note(message{Kind: kindProgress, ID: s.id, body: []byte(line)}) }}
	if call.Trace {
		streams.Trace = func(e protocol.Event) { note(message{Kind: kindTrace, ID: s.id, Event: &e}) }
	}
	err = s.peer.handler.Call(api.WithStreams(s.ctx, streams), call.Op, json.RawMessage(call.body), &out)
	return out, err
}

func (s *served) Write(p []byte) (int, error) {
	for part := range slices.Chunk(p, chunk) {
		if err := s.peer.send(message{Kind: kindOutput, ID: s.id, body: part}); err != nil {
			return 0, err
		}
	}
	return len(p), s.ctx.Err()
}

func (s *served) Read(p []byte) (int, error) {
	if len(s.unread) == 0 {
		if err := s.peer.send(message{Kind: kindPull, ID: s.id}); err != nil {
			return 0, err
		}
		select {
		case m := <-s.input:
			if m.Error != nil {
				return 0, m.Error
			}
			if s.unread = m.body; len(m.body) == 0 {
				return 0, io.EOF
			}
		case <-s.ctx.Done():
			return 0, s.ctx.Err()
		}
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
