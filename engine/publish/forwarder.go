package publish

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"meterhost/engine/clock"
	"meterhost/store"
	"meterhost/store/problem"
	"meterhost/store/reading"
)

const (
	firstRetry = time.Second
	lastRetry  = time.Minute
	idleEvery  = 5 * time.Second
)

// Config is what a forwarder works with.
type Config struct {
	Store *store.Store
	Site  string
	// Clock must not be virtual. The default is the machine's.
	Clock clock.Clock
	// Log may be nil.
	Log *slog.Logger
	// Online reports whether a meter's last poll succeeded, and true for a meter
	// that is not polled. It is called from the forwarder's goroutine. Nil means that
	// all are online.
	Online func(meter string) bool
}

// Forwarder sends one site's readings to one target. Its methods are safe for
// concurrent use.
type Forwarder struct {
	target Target
	config Config
	stop   context.CancelFunc
	done   chan struct{}
	drains chan chan<- error

	// Only the goroutine uses these.
	sink      sink
	connected bool
	dashboard *dashboard
	progress  progress
	// pending is the rest of the batch that ends at next.
	batch, pending []reading.Reading
	next           store.Cursor
	inBatch        bool
	unreported     error

	mu     sync.Mutex
	report report
}

// Start forwards in the background until Close, from where the last forwarder of
// that site and name stopped. Only one of them may run at a time.
func Start(t Target, c Config) *Forwarder {
	c.Clock = cmp.Or(c.Clock, clock.System())
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler)).With("target", t.name)
	ctx, stop := context.WithCancel(context.Background())
	f := &Forwarder{target: t, config: c, stop: stop, done: make(chan struct{}), drains: make(chan chan<- error)}
	_ = f.load() // so that Status is right at once; the first round tries again, and reports
	go f.run(ctx)
	return f
}

// Drain tries at once to send what is stored, and returns when that is done or has
// failed. It also reports, once, that the target refused readings.
func (f *Forwarder) Drain(ctx context.Context) error {
	answer := make(chan error, 1)
	for drains := f.drains; ; {
		select {
		case drains <- answer:
			drains = nil
		case err := <-answer:
			return err
		case <-f.done:
			return problem.New(problem.Cancelled, "publishing to %s has stopped", f.target)
		case <-ctx.Done():
			if failure := f.Status().Error; failure != nil {
				return f.named(failure)
			}
			return problem.New(problem.Cancelled, "publishing to %s has not caught up: %w", f.target, ctx.Err()).
				WithHint("the rest is sent on the next run")
		}
	}
}

// Close saves the cursor and ends the connection, within about a second. Call it
// before closing the store.
func (f *Forwarder) Close() {
	f.stop()
	<-f.done
}

func (f *Forwarder) named(p *problem.Error) error {
	return &problem.Error{Code: p.Code, Message: "publishing to " + f.target.name + ": " + p.Message, Hint: p.Hint}
}

func (f *Forwarder) run(ctx context.Context) {
	defer close(f.done)
	defer f.save()
	defer f.disconnect()
	var drain chan<- error
	for retry := firstRetry; ; {
		changed, pause := f.config.Store.Changed(), idleEvery
		err := f.attempt(ctx)
		if ctx.Err() != nil {
			return
		}
		if err == nil {
			retry = firstRetry
			f.succeeded()
		} else {
			// The spread keeps a fleet from coming back in step.
			changed, pause, retry = nil, retry/2+rand.N(retry/2), min(2*retry, lastRetry)
			err = f.named(f.failed(err))
		}
		if drain != nil {
			f.save()
			drain <- cmp.Or(err, f.unreported)
			if err == nil {
				f.unreported = nil
			}
		}
		drain = f.wait(ctx, pause, changed)
	}
}

// attempt makes a round. A connection that died while idle is no failure of the
// target, so it is replaced at once.
func (f *Forwarder) attempt(ctx context.Context) error {
	for {
		old := f.connected
		err := f.round(ctx)
		if err == nil || ctx.Err() != nil {
			return err
		}
		f.disconnect()
		if !old {
			return err
		}
	}
}

// wait returns early for new readings, or with a caller of Drain.
func (f *Forwarder) wait(ctx context.Context, d time.Duration, changed <-chan struct{}) chan<- error {
	ctx, wake := context.WithCancel(ctx)
	defer wake()
	go func() {
		_ = f.config.Clock.Sleep(ctx, d)
		wake()
	}()
	select {
	case drain := <-f.drains:
		return drain
	case <-changed:
	case <-ctx.Done():
	}
	return nil
}

func (f *Forwarder) disconnect() {
	if f.sink != nil {
		f.sink.disconnect()
	}
	f.connected = false
}

func (f *Forwarder) connect(ctx context.Context) error {
	if err := errors.Join(ctx.Err(), f.load()); err != nil || f.connected {
		return err
	}
	if f.sink == nil {
		id, err := folderID(f.config.Store)
		if err != nil {
			return err
		}
		source := cmp.Or(f.target.options.Source, id)
		switch f.target.protocol {
		case mqtt:
			f.sink = newBroker(f.target, f.config, id, f.dashboard)
		case postgres:
			f.sink = newTable(f.target, source)
		case influx:
			f.sink = &bucket{target: f.target, source: source}
		default:
			return problem.Invalidf("the target does not come from Parse")
		}
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	err := f.sink.connect(ctx)
	f.connected = err == nil
	return err
}
