package main

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"meterhost/engine/host"
	"meterhost/engine/rpc"
	"meterhost/store"
	"meterhost/store/problem"
)

// dial connects to the host of a data folder, and returns nil if none is running. A
// socket that this user may not open is stale if nobody writes to the store: another
// user's host was killed.
func dial(ctx context.Context, dir string) (*rpc.Peer, error) {
	peer, err := rpc.Dial(ctx, dir)
	if problem.CodeOf(err) != problem.Forbidden {
		return peer, err
	}
	inUse, storeErr := store.InUse(dir)
	switch {
	case inUse:
		return nil, err
	case storeErr != nil:
		return nil, problem.From(err).WithHint("%s", problem.From(storeErr).Hint)
	}
	return nil, nil
}

// watchFolder looks each second whether the store and the socket are still in the
// data folder, and puts back what has been deleted. The next poll may be a day away.
func watchFolder(db *store.Store, socket *rpc.Server, log *slog.Logger) (stop func()) {
	done := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(time.Second):
			}
			_ = db.Secure() // the store logs it, and its health says it
			renewed, err := socket.Renew()
			if err != nil {
				log.Error("commands cannot reach the host", "error", err)
			} else if renewed {
				log.Warn("the socket was deleted, and has been opened again")
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait()
	}
}

// joinClosing picks the error to show of a command's own and that of closing its host.
// The second may say where the readings are, and so outranks one that says nothing.
func joinClosing(err, closeErr error) error {
	silent := errors.Is(err, host.ErrReported) || problem.CodeOf(err) == problem.Cancelled
	if closeErr != nil && (err == nil || silent) {
		return closeErr
	}
	return err
}
