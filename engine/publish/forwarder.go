package publish

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"meterhost/engine/clock"
	"meterhost/store"
	"meterhost/store/problem"
)

// The pauses between rounds: after failures, and when there is nothing to send.
const (
	firstRetry   = time.Second
	slowestRetry = time.Minute
	idleEvery    = 5 * time.Second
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
	// drains brings each caller of Drain, as the channel for its answer.
	drains chan chan<- error

	// Only the goroutine uses these.
	sink      sink
	connected bool
	dashboard *dashboard
	progress  progress
	// A batch that is begun outlasts a failed round, so that no part of it is sent twice.
	batch   batch
	inBatch bool
	// unreported is the refusal that the next Drain is to report.
	unreported error

	// mu guards the report.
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
	drains := f.drains
	for {
		select {
		case drains <- answer:
			drains = nil // ask only once
		case err := <-answer:
			return err
		case <-f.done:
			return problem.New(problem.Cancelled, "publishing to %s has stopped", f.target)
		case <-ctx.Done():
			if failure := f.Status().Error; failure != nil {
				return f.withTarget(failure)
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

// withTarget says in an error which target it is about.
func (f *Forwarder) withTarget(p *problem.Error) error {
	return &problem.Error{Code: p.Code, Message: "publishing to " + f.target.name + ": " + p.Message, Hint: p.Hint}
}

func (f *Forwarder) run(ctx context.Context) {
	defer close(f.done)
	defer f.save()
	defer f.disconnect()
	var drain chan<- error
	retry := firstRetry
	for {
		changed := f.config.Store.Changed() // before the round, so that no reading slips by
		err := f.attempt(ctx)
		if ctx.Err() != nil {
			return
		}
		pause := idleEvery
		if err == nil {
			f.recordSuccess()
			retry = firstRetry
		} else {
			err = f.withTarget(f.recordFailure(err))
			changed = nil                     // new readings are no reason to try sooner
			pause = retry/2 + rand.N(retry/2) // the spread keeps a fleet from coming back in step
			retry = min(2*retry, slowestRetry)
		}
		if drain != nil {
			f.answerDrain(drain, err)
		}
		drain = f.wait(ctx, pause, changed)
	}
}

// answerDrain tells how a round went, or else of a refusal that nobody has been told of.
func (f *Forwarder) answerDrain(answer chan<- error, err error) {
	f.save()
	if err == nil {
		err = f.unreported
		f.unreported = nil
	}
	answer <- err
}

// attempt makes a round. A connection that died while idle is no failure of the
// target, so it is replaced at once.
func (f *Forwarder) attempt(ctx context.Context) error {
	for {
		wasConnected := f.connected
		err := f.round(ctx)
		if err == nil || ctx.Err() != nil {
			return err
		}
		f.disconnect()
		if !wasConnected {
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
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := f.load(); err != nil {
		return err
	}
	if f.connected {
		return nil
	}
	if f.sink == nil {
		s, err := f.newSink()
		if err != nil {
			return err
		}
		f.sink = s
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	err := f.sink.connect(ctx)
	f.connected = err == nil
	return err
}

func (f *Forwarder) newSink() (sink, error) {
	folder, err := folderID(f.config.Store)
	if err != nil {
		return nil, err
	}
	source := cmp.Or(f.target.options.Source, folder)
	switch f.target.kind {
	case mqtt:
		return newMQTTSink(f.target, f.config, folder, f.dashboard), nil
	case postgres:
		return newPostgresSink(f.target, source), nil
	case influx:
		return &influxSink{target: f.target, source: source}, nil
	}
	return nil, problem.Invalidf("the target does not come from Parse")
}
