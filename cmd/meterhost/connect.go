package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"meterhost/engine/api"
	"meterhost/engine/clock"
	"meterhost/engine/host"
	"meterhost/engine/rpc"
	"meterhost/store"
	"meterhost/store/problem"
)

// hostFunc is the work of a command that calls a host.
type hostFunc func(ctx context.Context, h api.Caller, args []string) error

// call makes a command's RunE of a function that needs a host and can be interrupted.
func (a *app) call(run hostFunc) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		ctx, stop := interruptible(cmd.Context())
		defer stop()
		defer a.progress("")
		return a.withHost(ctx, func(h api.Caller) error {
			return run(a.streams(ctx, a.in, a.out), h, args)
		})
	}
}

// withHost lends a session of the host that runs on the data folder or, if there
// is none, of one in this process.
func (a *app) withHost(ctx context.Context, use func(api.Caller) error) (err error) {
	peer, err := dial(ctx, a.data)
	if err != nil {
		return err
	}
	if peer != nil {
		defer peer.Close()
		return use(peer)
	}
	h := host.New(a.hostConfig(clock.System()))
	defer func() { err = errorAfterClosing(err, h.Close()) }()
	session := h.Session()
	defer session.Close()
	return use(session)
}

// dial connects to the host of a data folder, and returns nil if none is running.
func dial(ctx context.Context, dir string) (*rpc.Peer, error) {
	peer, err := rpc.Dial(ctx, dir)
	if problem.CodeOf(err) != problem.Forbidden {
		return peer, err
	}
	inUse, storeErr := store.InUse(dir)
	if inUse {
		return nil, err
	}
	if storeErr != nil {
		return nil, problem.From(err).WithHint("%s", problem.From(storeErr).Hint)
	}
	// This user may not open the socket, but nobody writes to the store. So the socket
	// was left by another user's host that was killed.
	return nil, nil
}

// beginSession tells the host this process's folder, against which it resolves the paths of drivers.
func beginSession(ctx context.Context, h api.Caller, session api.Session) error {
	dir, err := os.Getwd()
	if err != nil {
		return err
	}
	session.Dir = dir
	_, err = api.Begin.Call(ctx, h, session)
	return err
}

// errorAfterClosing picks the error to show, of a command's own and that of closing its host.
// The second may say where the readings are, and so outranks one that says nothing.
func errorAfterClosing(err, closeErr error) error {
	saysNothing := err == nil || errors.Is(err, host.ErrReported) || problem.CodeOf(err) == problem.Cancelled
	if closeErr != nil && saysNothing {
		return closeErr
	}
	return err
}
