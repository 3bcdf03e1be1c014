package runs

import (
	"context"
	"sync"
	"sync/atomic"

	"meterhost/engine/protocol"
)

// Work is all that a host has under way: polls, jobs, loads and upkeep. It ends in two
// steps. After Stop nothing new begins, and after Abort the rest is cut short.
type Work struct {
	group    sync.WaitGroup
	ctx      context.Context
	abort    context.CancelFunc
	stopping context.Context
	stop     context.CancelFunc

	onSchedule atomic.Bool
	abandoned  atomic.Int64
}

// NewWork returns work of which nothing has begun.
func NewWork() *Work {
	w := &Work{}
	w.ctx, w.abort = context.WithCancel(context.Background())
	w.stopping, w.stop = context.WithCancel(w.ctx)
	return w
}

// Trace has the frames of all polls traced. Call it before any work begins.
func (w *Work) Trace(t protocol.Tracer) { w.ctx = protocol.WithTracer(w.ctx, t) }

// Go starts some work.
func (w *Work) Go(work func()) { w.group.Go(work) }

// Wait returns when nothing is under way.
func (w *Work) Wait() { w.group.Wait() }

// BeginSchedule says that runs are started by the clock from now on, and not just once.
func (w *Work) BeginSchedule() { w.onSchedule.Store(true) }

// OnSchedule reports whether BeginSchedule has been called.
func (w *Work) OnSchedule() bool { return w.onSchedule.Load() }

// Stop lets the work in hand go on, but cuts its waits short.
func (w *Work) Stop() { w.stop() }

// UntilStop returns a context that ends with Stop.
func (w *Work) UntilStop() context.Context { return w.stopping }

// Stopping reports whether Stop or Abort has been called.
func (w *Work) Stopping() bool { return w.stopping.Err() != nil }

// Abort cuts the work in hand short.
func (w *Work) Abort() { w.abort() }

// UntilAbort returns a context that ends with Abort.
func (w *Work) UntilAbort() context.Context { return w.ctx }

// Aborted reports whether Abort has been called.
func (w *Work) Aborted() bool { return w.ctx.Err() != nil }

// Abandoned counts the meters that were still to be read when the work was aborted.
func (w *Work) Abandoned() int64 { return w.abandoned.Load() }
