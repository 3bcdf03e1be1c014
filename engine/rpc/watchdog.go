package rpc

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"meterhost/engine/api"
	"meterhost/store/problem"
)

// ErrFrozen is in the chain of the error of a call whose host has stopped answering.
var ErrFrozen = errors.New("the host does not answer")

// FrozenCure is what to do about ErrFrozen.
const FrozenCure = "it may be stopped, or stuck on its disk; restart it if that lasts"

type patienceKey struct{}

// WithPatience has the calls under the returned context give up on a host that
// shows no sign of life for so long. The connection then ends. A call may take any
// time as long as the host can still tell its status.
func WithPatience(ctx context.Context, patience time.Duration) context.Context {
	return context.WithValue(ctx, patienceKey{}, patience)
}

// liveness is what a peer knows of whether the other side still works.
type liveness struct {
	// reads counts the reads from the connection.
	reads atomic.Uint64
	// heldUp says that nothing is being read, because one of our callers is slow.
	heldUp atomic.Bool
	// probing says that a request for the status is under way.
	probing atomic.Bool
	// frozen is set when patience has run out.
	frozen atomic.Pointer[problem.Error]
}

// countingReader counts its reads, so that a long message is a sign of life before it is whole.
type countingReader struct {
	io.Reader
	reads *atomic.Uint64
}

func (r countingReader) Read(p []byte) (int, error) {
	defer r.reads.Add(1)
	return r.Reader.Read(p)
}

// watch ends the connection if the other side is silent for too long before done is closed.
func (p *Peer) watch(patience time.Duration, done <-chan struct{}) {
	// Ticks are counted, not time, so that it does no harm if this process is itself stopped for a while.
	const ticks, ticksBeforeProbe = 15, 4
	ticker := time.NewTicker(patience / ticks)
	defer ticker.Stop()
	seen := p.liveness.reads.Load()
	for silent := 0; silent < ticks; {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		silent++
		if reads := p.liveness.reads.Load(); reads != seen || p.liveness.heldUp.Load() {
			seen = reads
			silent = 0
		}
		if silent >= ticksBeforeProbe && p.liveness.probing.CompareAndSwap(false, true) {
			go p.probe()
		}
	}
	err := problem.New(problem.Timeout, "%w (it was given %v)", ErrFrozen, patience).
		WithHint("%s. A change that was asked for may still be made", FrozenCure)
	p.liveness.frozen.Store(err)
	_ = p.conn.Close() // the other side may have done so first
}

// probe asks for the status, which takes the host's locks and ticks at its disk. A
// plain echo would also come from a host that is stuck on those.
func (p *Peer) probe() {
	defer p.liveness.probing.Store(false)
	_ = p.Call(context.Background(), string(api.GetStatus), api.None{}, &api.None{}) // any answer is a sign of life
}

// lostError says why the connection has ended.
func (p *Peer) lostError() error {
	if err := p.liveness.frozen.Load(); err != nil {
		return err
	}
	return ErrLost
}
