// Package rpc carries the calls of package api between processes: over the data
// folder's socket, and over the pipes of a script's process. Either side may call
// the other. It knows nothing of what the calls do.
package rpc

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"time"

	"meterhost/engine/api"
	"meterhost/engine/protocol"
	"meterhost/store/problem"
)

// MaxMessage is the largest argument or result, in bytes.
const MaxMessage = 128 << 20

// maxHead is the longest first line of a message. A shortened error fits, even if
// JSON takes six bytes for each of its own.
const maxHead = 64 << 10

// The kinds of message. The caller sends call, cancel and input; the other side
// sends the rest.
const (
	kindCall     = "call"
	kindCancel   = "cancel"
	kindInput    = "input"
	kindResult   = "result"
	kindPull     = "pull"
	kindOutput   = "output"
	kindProgress = "progress"
	kindTrace    = "trace"
)

// A message is one line of JSON, and then Size bytes of body.
type message struct {
	Kind string `json:"kind"`
	ID   uint64 `json:"id"`
	Op   string `json:"op,omitempty"`
	// Trace asks for the frames that a call causes.
	Trace bool            `json:"trace,omitempty"`
	Error *problem.Error  `json:"error,omitempty"`
	Event *protocol.Event `json:"event,omitempty"`
	Size  int             `json:"size,omitempty"`

	body []byte
}

// Peer is one end of a connection. It is an api.Caller.
type Peer struct {
	conn    io.ReadWriteCloser
	handler api.Caller
	writeMu sync.Mutex
	pulse   pulse

	mu     sync.Mutex
	lastID uint64
	// calls are ours that wait for their messages, and served are the other side's.
	calls  map[uint64]chan message
	served map[uint64]*served
	work   sync.WaitGroup
	lost   chan struct{}
}

// ErrLost is the error of a call whose connection has ended.
var ErrLost = problem.New(problem.Unreachable, "the connection to the host has ended")

// NewPeer starts to serve the other side's calls with handler.
func NewPeer(conn io.ReadWriteCloser, handler api.Caller) *Peer {
	p := &Peer{conn: conn, handler: handler, calls: map[uint64]chan message{}, served: map[uint64]*served{}, lost: make(chan struct{})}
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
	if m.Size = len(m.body); m.Size > MaxMessage {
		return problem.New(problem.Limit, "%d MB cannot be passed in one call", m.Size>>20).WithHint("the limit is %d MB", MaxMessage>>20)
	}
	m.Error = m.Error.Short()
	head, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if len(head) >= maxHead { // the other side would hang up
		return problem.New(problem.Limit, "the head of a message has more than %d KB", maxHead>>10)
	}
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	if _, err := p.conn.Write(append(append(head, '\n'), m.body...)); err != nil {
		return p.lostError()
	}
	return nil
}

func (p *Peer) receive() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer close(p.lost)
	defer p.conn.Close()
	for in := bufio.NewReaderSize(countingReader{p.conn, &p.pulse.reads}, maxHead); ; {
		var m message
		head, err := in.ReadSlice('\n')
		if err != nil || json.Unmarshal(head, &m) != nil || m.Size < 0 || m.Size > MaxMessage {
			return
		}
		m.body = make([]byte, m.Size)
		if _, err := io.ReadFull(in, m.body); err != nil {
			return
		}
		p.dispatch(ctx, m)
	}
}

func (p *Peer) dispatch(ctx context.Context, m message) {
	p.mu.Lock()
	call, s := p.calls[m.ID], p.served[m.ID]
	p.mu.Unlock()
	switch {
	case m.Kind == kindCall:
		p.serve(ctx, m)
	case m.Kind == kindCancel && s != nil:
		s.cancel()
	case m.Kind == kindInput && s != nil:
		select {
		case s.input <- m:
		default: // it was not asked for
		}
	case m.Kind != kindCancel && m.Kind != kindInput && call != nil:
		p.pulse.heldUp.Store(true)
		call <- m // a caller stays until the result, so a slow reader holds the sender back
		p.pulse.heldUp.Store(false)
	}
}

// Call implements api.Caller. When the context ends, it tells the other side and
// still waits for its answer, which may say that a write is unconfirmed.
func (p *Peer) Call(ctx context.Context, op string, in, out any) error {
	body, err := json.Marshal(in)
	if err != nil {
		return err
	}
	inbox := make(chan message)
	p.mu.Lock()
	p.lastID++
	id := p.lastID
	p.calls[id] = inbox
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		delete(p.calls, id)
		p.mu.Unlock()
	}()
	if patience, limited := ctx.Value(patienceKey{}).(time.Duration); limited {
		done := make(chan struct{})
		defer close(done)
		go p.watch(patience, done)
	}
	streams := api.StreamsOf(ctx)
	if err := p.send(message{Kind: kindCall, ID: id, Op: op, Trace: streams.Trace != nil, body: body}); err != nil {
		return err
	}
	cancel := func() { _ = p.send(message{Kind: kindCancel, ID: id}) } // a lost connection shows below
	defer context.AfterFunc(ctx, cancel)()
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
			return cmp.Or(outputErr, finish(m, out))
		case kindPull:
			go p.supply(id, streams.In)
		case kindProgress:
			streams.Progress(string(m.body))
		case kindTrace:
			streams.Trace(*m.Event)
		case kindOutput:
			if outputErr == nil {
				if _, outputErr = streams.Out.Write(m.body); outputErr != nil {
					go cancel()
				}
			}
		}
	}
}

func finish(result message, out any) error {
	err := json.Unmarshal(result.body, out)
	if result.Error != nil {
		return result.Error
	}
	return err
}

// supply answers a pull. No bytes and no error mean the end.
func (p *Peer) supply(id uint64, in io.Reader) {
	buf := make([]byte, chunk)
	n, err := io.ReadAtLeast(in, buf, 1)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	_ = p.send(message{Kind: kindInput, ID: id, Error: problem.From(err), body: buf[:n]}) // the caller sees a lost connection
}
