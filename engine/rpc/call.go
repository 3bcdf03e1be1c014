package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// Call implements api.Caller. When the context ends, it tells the other side and
// still waits for its answer, which may say that a write is unconfirmed.
func (p *Peer) Call(ctx context.Context, op string, in, out any) error {
	body, err := json.Marshal(in)
	if err != nil {
		return err
	}
	id, inbox := p.openInbox()
	defer p.closeInbox(id)
	if patience, limited := ctx.Value(patienceKey{}).(time.Duration); limited {
		done := make(chan struct{})
		defer close(done)
		go p.watch(patience, done)
	}
	streams := api.StreamsOf(ctx)
	if err := p.send(message{Kind: kindCall, ID: id, Op: op, Trace: streams.Trace != nil, body: body}); err != nil {
		return err
	}
	stopWatchingContext := context.AfterFunc(ctx, func() { p.sendCancel(id) })
	defer stopWatchingContext()
	return p.awaitResult(inbox, streams, out)
}

func (p *Peer) openInbox() (id uint64, inbox <-chan message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastID++
	p.outgoing[p.lastID] = make(chan message)
	return p.lastID, p.outgoing[p.lastID]
}

func (p *Peer) closeInbox(id uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.outgoing, id)
}

// awaitResult serves a call's streams until its result comes. If the output cannot be
// written, it cancels the call and returns that error.
func (p *Peer) awaitResult(inbox <-chan message, streams api.Streams, out any) error {
	var outputErr error
	for {
		var m message
		select {
		case m = <-inbox:
		case <-p.lost:
			return p.lostError()
		}
		switch m.Kind {
		case kindResult:
			err := decodeResult(m, out)
			if outputErr != nil {
				return outputErr
			}
			return err
		case kindPull:
			go p.sendInput(m.ID, streams.In)
		case kindProgress:
			streams.Progress(string(m.body))
		case kindTrace:
			streams.Trace(*m.Event)
		case kindOutput:
			if outputErr != nil {
				continue
			}
			_, outputErr = streams.Out.Write(m.body)
			if outputErr != nil {
				go p.sendCancel(m.ID)
			}
		}
	}
}

// decodeResult fills out also if the call failed, since it may have done a part.
func decodeResult(result message, out any) error {
	err := json.Unmarshal(result.body, out)
	if result.Error != nil {
		return result.Error
	}
	return err
}

func (p *Peer) sendCancel(id uint64) {
	_ = p.send(message{Kind: kindCancel, ID: id}) // the caller sees a lost connection
}

// sendInput answers a pull. No bytes and no error mean the end.
func (p *Peer) sendInput(id uint64, in io.Reader) {
	buf := make([]byte, chunkSize)
	n, err := io.ReadAtLeast(in, buf, 1)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	input := message{Kind: kindInput, ID: id, Error: problem.From(err), body: buf[:n]}
	_ = p.send(input) // the caller sees a lost connection
}
